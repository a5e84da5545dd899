"""What commands print and write."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

FIGURES = (".png", ".pdf", ".svg")
RESULTS = (".nc", ".csv")


def claim(path: Path | None, suffixes: tuple[str, ...], force: bool) -> None:
    """Make sure, before any work is done, that a result can be written to `path`."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path} must end in {' or '.join(suffixes)}.")
    if path.is_dir() or (path.exists() and not force):
        raise FileExistsError(f"{path} exists. Choose another name, or pass --force to replace it.")
    path.parent.mkdir(parents=True, exist_ok=True)


def note(text: str) -> None:
    print(text, file=sys.stderr)


def title(source: str, as_published: bool, settings: list[str] | None, *more: str) -> str:
    return ", ".join([source + " as published" * as_published, *(settings or []), *more])


def save_result(data: Any, path: Path) -> None:
    from .._studies import save

    save(data, path, overwrite=True)
    note(f"Saved {path}")


def save_figure(axes: Any, path: Path, title: str) -> None:
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].figure
    figure.suptitle(title, fontsize="medium")
    figure.savefig(path, dpi=150)
    plt.close(figure)
    note(f"Saved {path}")


def print_summary(table: "pd.DataFrame") -> None:
    shares = dict.fromkeys(("tracks", "diverged", "failed"), "{:.1%}".format)
    flat = table.reset_index(drop=table.index.names == [None])
    labels: Any = {name: "{:g}".format for name in table.index.names if name}
    print(flat.to_string(index=False, formatters=shares | labels, float_format="{:.3g}".format, na_rep="-"))
    print("Metrics are medians over the runs that neither diverged nor failed.")
