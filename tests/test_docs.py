import re
import shlex
from pathlib import Path

import pytest

from dmac_jax._cli import main
from dmac_jax._files.study import read_study

pytestmark = pytest.mark.examples

ROOT = Path(__file__).parents[1]
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```" in page.read_text("utf-8")]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_in_the_manual_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    if page.name != "README.md":
        exec(blocks(ROOT / "docs" / "index.md")[0][1], namespace)
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml":
            Path("study.toml").write_text(text)
            assert read_study(Path("study.toml")).sweep
        elif text.startswith("dmac "):
            assert main(shlex.split(text)[1:]) == 0


def test_readme_example_may_be_run_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("study.png", "rig.c", "rig.h"):
        Path(name).write_text("From the first time.")
    exec(blocks(ROOT / "README.md")[0][1], {})
    assert "rig_step" in Path("rig.c").read_text()
