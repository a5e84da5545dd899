"""The column that labels the trials within a log."""

import re
from collections.abc import Container

import numpy as np
import pandas as pd

from .columns import Header, Table, plain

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
