"""What commands print and write."""

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._files.writer import require_writable, write_figure

if TYPE_CHECKING:
    import pandas as pd

FIGURES = (".png", ".pdf", ".svg")
RESULTS = (".nc", ".csv", ".mat")


def claim(path: Path | None, suffixes: tuple[str, ...], force: bool) -> None:
    """Make sure, before any work is done, that a result can be written to `path`."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path} must end in {' or '.join(suffixes)}.")
    require_writable(path)
    if path.is_dir() or (path.exists() and not force):
        raise FileExistsError(f"{path} exists. Choose another name, or pass --force to replace it.")


def note(text: str) -> None:
    print(text, file=sys.stderr)


def title(source: str, as_published: bool, settings: list[str] | None, *more: str) -> str:
    return ", ".join([source + " as published" * as_published, *(settings or []), *more])


def _save(write: Callable[[Path, bool], None], path: Path, force: bool) -> None:
    """Write to `path`, or beside it if a file has appeared there since it was claimed."""
    for attempt in itertools.count():
        target = path.with_stem(f"{path.stem}-{attempt}") if attempt else path
        with contextlib.suppress(FileExistsError):
            write(target, force and not attempt)
            return note(f"Saved {target}" + f", because {path} appeared meanwhile" * bool(attempt))


def save_result(data: Any, path: Path, force: bool, signals: bool = False) -> None:
    from .._studies import save

    _save(lambda target, overwrite: save(data, target, overwrite=overwrite, signals=signals), path, force)


def save_figure(axes: Any, path: Path, title: str, force: bool) -> None:
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].figure
    figure.suptitle(title, fontsize="medium", parse_math=False)
    _save(lambda target, overwrite: write_figure(figure, target, overwrite, dpi=150), path, force)
    plt.close(figure)


@contextlib.contextmanager
def then_print(report: Callable[[], Any]) -> Iterator[None]:
    """Save first, so that trouble with the console loses nothing. Print even if saving fails."""
    try:
        yield
    finally:
        print(report())


def summary(table: "pd.DataFrame") -> str:
    """The table of `summarize`, narrow enough for a terminal."""
    columns = list(map(str, table))
    shares = [name for name in columns if f"{name}_low" in columns]
    shown = table.copy()
    for name in shares:
        if name not in ("diverged", "failed"):  # Rounded outward, so that it never claims certainty.
            ends = zip(np.floor(100 * table[f"{name}_low"]), np.ceil(100 * table[f"{name}_high"]), strict=True)
            text = [f"{low:.0f}-{high:.0f}%" for low, high in ends]
            shown.insert(list(shown).index(name) + 1, "interval" if name == "tracks" else f"{name}_interval", text)
    noiseless = [
        name
        for name in columns
        if name.startswith("true_") and name[5:] in columns and table[name].equals(table[name[5:]])
    ]
    ends = [f"{name}_{end}" for name in shares for end in ("low", "high")]
    shown = shown.drop(columns=[*noiseless, *ends, "overshoot", "rise_time", "integrated_error"], errors="ignore")
    labels: Any = {name: lambda x: x if isinstance(x, str) else f"{x:g}" for name in table.index.names if name}
    formats = dict.fromkeys(shares, "{:.1%}".format) | labels
    units = {name: f"{name} ({unit})" for name, unit in table.attrs.get("units", {}).items()}
    shown = shown.rename(columns=units | {name: f"{name}_" for name in labels})  # A parameter keeps its name.
    text = shown.reset_index(drop=table.index.names == [None]).to_string(
        index=False, formatters=formats, float_format="{:.3g}".format, na_rep="-"
    )
    return text + "\nIntervals are at 95%. Metrics are medians over the runs that neither diverged nor failed."
