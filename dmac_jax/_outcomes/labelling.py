"""Names and units in a dataset. As attributes, they never affect how datasets combine."""

import json
from collections.abc import Iterable

import xarray as xr

from .names import AXES, Name, Names, shared_unit
from .signals import SIGNALS


def labelled(data: xr.Dataset, names: Names, ours: Iterable[str]) -> xr.Dataset:
    """With the attribute `signal_names`, and a `unit` on the time and on each of our variables that has one."""
    if not any(names):
        return data
    data = data.assign_attrs(signal_names=json.dumps(names.plain()))
    units = {name: shared_unit(names.of(name)) if name in SIGNALS else names.unit(name) for name in ours}
    if "time" in data.dims and "step" not in data.time.attrs.get("description", ""):
        units["time"] = names.time
    for name in filter(units.get, units):
        data.variables[name].attrs = data[name].attrs | {"unit": units[name]}
    return data


def names_in(data: xr.Dataset) -> Names:
    return Names.parse(json.loads(data.attrs.get("signal_names", "{}")), Names._fields)


def names_along(data: xr.Dataset, axis: str) -> tuple[Name, ...]:
    """The names of the entries of an axis such as "output". There are none if only some entries were selected."""
    names = getattr(names_in(data), AXES[axis]) if axis in AXES else ()
    return names if len(names) == data.sizes.get(axis) else ()


def unit_of(data: xr.Dataset, name: str) -> str:
    return data[name].attrs.get("unit", "") if name in data.variables else ""
