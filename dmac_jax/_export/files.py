"""`export`."""

import contextlib
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import checks
from .._files.writer import new_file, require_new
from .._online.controller import OnlineController
from . import fmu
from .header import header
from .lowered import lower
from .source import source

SUFFIXES = (".c", ".fmu")


def export(
    online: OnlineController,
    path: str | os.PathLike,
    *,
    dtype: Any = "float64",
    dt: Any = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a controller, with the state that it has, as C99 or as an FMI 2.0 co-simulation unit.

    ```python
    online = dmac.OnlineController.after(dmac.examples.cruise())
    dmac.export(online, "car.c", dtype="float32")
    ```

    Args:
        online: The controller. It is left as it is.
        path: `"rig.c"` writes that and `rig.h`, with the functions `rig_init` and `rig_step`. `"rig.fmu"` writes a
            unit with the sources, and with a binary for this machine if it has a C compiler.
        dtype: `"float64"`, or `"float32"` for a processor without double precision.
        dt: The sample time, if the controller does not know it. It is stated in the header, and paces an FMU.
        overwrite: Whether to replace files that exist.

    Returns:
        The files that were written.
    """
    if not isinstance(online, OnlineController):
        raise TypeError(
            f"online must be a dmac.OnlineController, got a {type(online).__name__}. Make one by "
            "OnlineController(controller), or by OnlineController.after(experiment) to keep what a run has learned."
        )
    real, paths, saved = _real(dtype), targets(path := Path(path)), online.__getstate__()
    if dt is not None:
        if saved.dt is not None and abs(float(checks.positive("dt")(dt)) / saved.dt - 1) > 1e-6:
            raise ValueError(f"This controller is for a sample time of {saved.dt:g}, not {dt}. Leave dt out.")
        saved = saved._replace(dt=float(checks.positive("dt")(dt)))

    for each in paths:
        require_new(each, overwrite)

    name, lowered = path.stem, lower(saved, real)
    code = source(name, lowered, saved.controller.C is not None)
    texts = {f"{name}.c": code.text, f"{name}.h": header(name, saved, lowered, code)}
    contents = [fmu.archive(name, texts, saved, lowered)] if len(paths) == 1 else map(str.encode, texts.values())
    with contextlib.ExitStack() as stack:  # Neither file appears until both are written.
        for each, content in zip(paths, contents, strict=True):
            stack.enter_context(new_file(each, overwrite)).write(content)
    return paths


def targets(path: Path) -> list[Path]:
    """The files that an export to this path writes."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{path} must end in {' or '.join(SUFFIXES)}.")
    if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", path.stem):
        raise ValueError(
            f"The name {path.stem!r} begins the names of the C functions, so it must be a C identifier: letters, "
            "digits and _, with no digit first. For example, my_rig.c."
        )
    if path.stem.lower() in ("math", "stddef", "stdlib", "string", "fmi2"):
        raise ValueError(f"The name {path.stem!r} is that of a file which the export needs. Choose another.")
    return [path] if path.suffix.lower() == ".fmu" else [path, path.with_suffix(".h")]


def _real(dtype: Any) -> np.dtype:
    with contextlib.suppress(TypeError):
        if (real := np.dtype(dtype)) in (np.float32, np.float64):
            return real
    raise ValueError(f"dtype must be 'float64' or 'float32', got {dtype!r}.")
