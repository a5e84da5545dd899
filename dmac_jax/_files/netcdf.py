"""NetCDF files that say what they are, and in which version of their format."""

import errno
import json
import os
import re
from pathlib import Path

import h5netcdf
import xarray as xr
from xarray.backends import H5NetCDFStore

from . import settings
from .versions import require_version
from .writer import new_file

VERSIONS = {"dmac_jax result": 1, "dmac_jax store": 2, "dmac_jax part": 1}
_NOT_IN_NETCDF = re.compile(r"[/\x00-\x1f\x7f]|^[\s.]|\s$|^_nc")


class Damaged(ValueError):
    """The file could be read, and is not what it should be."""


def write(data: xr.Dataset, path: str | os.PathLike, kind: str, overwrite: bool) -> None:
    attrs = settings.versions() | data.attrs | {"format": kind, "format_version": VERSIONS[kind]}
    # A name that NetCDF cannot hold is percent-encoded, and listed so that `read` can restore it.
    names = [str(name) for name in {*data.variables, *data.dims}]
    listed = [name for name in names if _NOT_IN_NETCDF.search(name) or (" " in name and name not in data.dims)]
    if renamed := {name: re.sub(r"[^\w]|^_", lambda at: f"%{ord(at[0]):02X}", name) for name in listed}:
        data, attrs["renamed"] = _rename(data, renamed), json.dumps({new: old for old, new in renamed.items()})
    # `to_netcdf` would try to share the open file with a Dask cluster, if there is one.
    with new_file(path, overwrite) as file, h5netcdf.File(file, "w") as opened:
        data.assign_attrs(attrs).compute().dump_to_store(H5NetCDFStore(opened, mode="w"))


def _rename(data: xr.Dataset, names: dict[str, str]) -> xr.Dataset:
    return data.rename(names).drop_encoding() if names else data


def read(path: str | os.PathLike, kind: str) -> xr.Dataset:
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        # Given a name, HDF5 would ask for a lock, which other readers and many network drives refuse.
        with open(path, "rb") as file:
            data = xr.load_dataset(file, engine="h5netcdf")
    except (OSError, ValueError) as error:
        if isinstance(error, PermissionError | BlockingIOError) or getattr(error, "errno", None) not in (
            None,
            errno.EINVAL,
        ):
            raise OSError(
                getattr(error, "errno", None),
                f"{path} cannot be read just now: {getattr(error, 'strerror', None) or error}. "
                "It may be locked by another program, or out of reach.",
            ) from None
        raise Damaged(f"{path} is not a NetCDF-4 file, or is damaged: {error}") from None
    if data.attrs.pop("format", None) != kind:
        raise Damaged(f"{path} is not a {kind}. Other NetCDF files open with xarray.")
    require_version(path, data.attrs.pop("format_version", None), VERSIONS[kind])
    return _rename(data, json.loads(data.attrs.pop("renamed", "{}")))
