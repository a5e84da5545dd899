from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.examples
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_is_stored_with_small_figures(path, tmp_path, monkeypatch):
    def outputs(notebook):
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    def figures(notebook):
        return sum("image/png" in output.get("data", {}) for output in outputs(notebook))

    monkeypatch.setenv("DMAC_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    stored = nbformat.read(path, as_version=4)
    client = NotebookClient(
        nbformat.read(path, as_version=4), timeout=600, resources={"metadata": {"path": tmp_path}}
    )
    executed = client.execute()
    assert figures(executed) == figures(stored) > 0
    assert "Traceback" not in str(executed.metadata.get("widgets")) + str(outputs(executed))
    assert path.stat().st_size < 400_000
