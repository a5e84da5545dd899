"""A study reduced over its seeds."""

import operator
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._arguments.warn import warn
from .._outcomes import shares
from .._outcomes.labelling import unit_of

Columns = dict[str, xr.DataArray]


def summarize(study: xr.Dataset, against: Any = None) -> pd.DataFrame:
    """A table with one row per case of a study.

    The columns are the number of runs; the shares that track (`true_final_error` below the experiment's
    `tolerance`), diverged, failed to integrate, or meet a condition of yours; each metric's median
    over the runs that did not fail; and each share's 95% interval, as `<share>_low` and `<share>_high`.
    Runs that are unfinished, or masked by `study.where`, are left out. If the plant names its units, those of the
    metrics are in the table's `attrs["units"]`.

    Args:
        study: The result of `sweep`.
        against: The label of a named value, or `{parameter: value}`, to compare the others with, seed
            by seed. The table then has a row for each metric too: the mean `difference`, its 95% interval
            from `low` to `high`, the share of seeds that it is `lower_in`, the number of `pairs` that these
            rest on, and the number `left_out` because a run failed or has no finite value.
    """
    if isinstance(study, xr.Dataset) and "seed" in study.coords and "seed" not in study.dims:
        study = study.expand_dims("seed")
    flags = shares.outcomes(study)
    metrics = {name: study[name] for name in shares.metric_names(study) if name not in flags}
    dims = [dim for dim in study.status.dims if dim != "seed"]
    if against is not None:
        compared = {name: values for name, values in flags.items() if name not in shares.SHARES[1:]}
        return _comparison(study, compared, metrics, dims, *shares.baseline(study, against))

    found = {name: shares.share(values) for name, values in flags.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|invalid value")
        columns = {"runs": shares.finished(study).sum("seed")} | {name: each[0] for name, each in found.items()}
        columns |= {name: values.median("seed") for name, values in metrics.items()}
    columns |= {f"{name}_{end}": each[i] for name, each in found.items() for i, end in ((1, "low"), (2, "high"))}
    table = _table(columns, dims)
    table.attrs |= _units(study, metrics)
    return table


def _comparison(
    study: xr.Dataset, flags: Columns, metrics: Columns, dims: list, dim: str, base: Any
) -> pd.DataFrame:
    both = shares.paired(shares.finished(study), dim, base, operator.and_)
    rows: list[Columns] = []
    for name, values in (flags | metrics).items():
        row = shares.differences(values, dim, base, name in flags)
        rows.append(row | {"left_out": both.sum("seed") - row["pairs"]})
        if (both & shares.paired(abs(values) == np.inf, dim, base, operator.or_)).any():
            warn(
                f"{name} is infinite in some runs, so its difference rests on {int(row['pairs'].sum())} of "
                f"{int(both.sum())} pairs. The columns pairs and left_out count them for each row."
            )
    level = pd.Index([*flags, *metrics], name=shares.stored_as("metric", study.coords))
    columns: dict[str, Any] = {
        column: xr.concat([row[column] for row in rows], level, coords="minimal", compat="override")
        for column in rows[0]
    }
    table = _table(columns, [*dims, level.name])
    table.attrs |= _units(study, metrics)
    return table


def _units(study: xr.Dataset, metrics: Columns) -> dict[str, dict[str, str]]:
    units = {name: unit for name in metrics if (unit := unit_of(study, name))}
    return {"units": units} if units else {}


def _table(columns: Columns, dims: list) -> pd.DataFrame:
    if not dims:
        return pd.DataFrame([{name: value.item() for name, value in columns.items()}])
    # Numbered for now, since a parameter may have the name of a column.
    data = xr.Dataset(dict(enumerate(columns.values())))
    frame = data.to_dataframe(dim_order=dims)
    if paired := [name for name in data.coords if name not in data.dims and data[name].ndim]:
        at, levels = dims.index("case") if "case" in dims else len(dims), frame.reset_index()
        frame = levels.set_index([*dims[:at], *paired, *dims[at + 1 :]])
    return frame[list(data.data_vars)].set_axis(list(columns), axis=1)
