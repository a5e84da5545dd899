"""Several trials as one log: from a list of logs, or by a column that numbers them."""

import re
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._arguments import checks
from .columns import Header, Table, plain

if TYPE_CHECKING:
    from .log import Log

_WORDS = "trial|run|episode|experiment|test|batch|segment|trajectory|record|seed"
_NAME = rf"({_WORDS})(id|no\.?|nr\.?|num|number|index|#)?"


def column(table: Table, name: str | None, used: Container[int]) -> pd.Series | None:
    """The label of each row's trial. Unless it is named, the column is one whose name says that it numbers them."""
    cells = table.cells
    if name is not None:
        places = [Header(cells.columns).find(name, table.headless)]
    else:
        places = [i for i, each in enumerate(cells.columns) if i not in used and re.fullmatch(_NAME, plain(each))]
    # A spreadsheet may give the label only on a trial's first row.
    labels = [(each := cells.iloc[:, i].astype(object)).where(each != "").ffill().astype(str) for i in places]
    labels = [each for each in labels if name is not None or 1 < each.nunique() <= len(each) / 2]
    if not labels:
        return None
    return sum(labels[1:], labels[0] + "/").rename(" and ".join(repr(str(each.name).strip()) for each in labels))


def order(labels: pd.Series) -> np.ndarray:
    """The rows as they stand, or trial by trial if the trials take turns from row to row."""
    codes = pd.factorize(labels)[0]
    return np.argsort(codes, kind="stable") if (np.diff(codes) != 0).mean() > 0.9 else np.arange(len(codes))


def joined(logs: Sequence["Log"]) -> "Log":
    """With no pair of samples across two of them."""
    first, values = logs[0], []
    for number, log in enumerate(logs, 1):
        if sorted(log.names) != sorted(first.names):
            raise ValueError(
                f"Log {number} has the signals {checks.listed(log.names)}, "
                f"and the first has {checks.listed(first.names)}."
            )
        places = {name: i for i, name in enumerate(log.names)}
        values.append(log.values[:, [places[name] for name in first.names]])
    steps = {number: log.dt for number, log in enumerate(logs, 1) if log.dt}
    dt = float(np.median(list(steps.values()))) if steps else None
    for number, own in steps.items():
        if abs(own / (known := next(iter(steps.values()))) - 1) > 0.02:
            raise ValueError(
                f"Log {number} has a sample time of {own:.6g}, and an earlier one {known:.6g}. "
                "One model holds for one sample time, so resample them, or fit each by itself."
            )
    return first._replace(
        values=np.vstack(values),
        consecutive=np.concatenate([np.append(log.consecutive, False) for log in logs])[:-1],
        dt=dt,
        clock=next((log.clock for log in logs if log.clock), None),
        notes=[f"Log {number}: {note}" for number, log in enumerate(logs, 1) for note in log.notes],
    )
