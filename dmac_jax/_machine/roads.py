"""The two roads from a function to compiled code, and the record of which one was taken.

In *lanes*, our own compiler makes each lane of a CPU's vector unit one run. The *plain* road is `jax.jit`, and
serves everything else.
"""

import functools
import os
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax

from .. import _lanes
from .._arguments import checks
from .._arguments.spelling import for_printing
from .._arguments.warn import warn
from .._numerics.batching import for_lanes
from .flat import Flat

_LARGE = 10**6  # Steps in all. From here on, the plain road costs the user seconds.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Every core has runs of its own, so handing a small product to threads or a library only costs time.
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Fewer copies of a loop's state.
    "xla_cpu_copy_insertion_use_region_analysis": True,
}


class Road(NamedTuple):
    name: Literal["lanes", "plain"]
    reason: str
    is_detour: bool = False  # Whether the user's code ruled out the lanes.

    @for_printing
    def __repr__(self) -> str:
        return f"{self.name}: {self.reason}"


TRANSFORMED = Road("plain", "it is under a JAX transformation, or its arrays are placed on a device")

_taken: list[Road] = []
_told: set[str] = set()


def last_road() -> Road | None:
    """Which road the latest `simulate`, `sweep`, `tune`, `batch` or new `OnlineController` took, and why.

    ```python
    dmac.sweep(dmac.examples.van_der_pol(), seeds=8)
    print(dmac.last_road())  # lanes: 8 runs side by side
    ```

    Returns:
        Its `name`, which is `"lanes"` or the slower `"plain"`, and the `reason`. None before the first job.
    """
    return _taken[-1] if _taken else None


def take(road: Road, steps: int = 0) -> None:
    """Note the road of a job with this many steps in all. A large one says once why it is slow."""
    _taken[:] = [road]
    if road.is_detour and steps >= _LARGE and road.reason not in _told:
        _told.add(road.reason)
        warn(f"This job runs as plain JAX, which is several times slower, because {road.reason}.")


def closed() -> Road | None:
    """The plain road, if that is the only one here."""
    if checks.choose("DMAC_ROAD", os.environ.get("DMAC_ROAD") or "auto", ("auto", "plain")) == "plain":
        return Road("plain", "DMAC_ROAD=plain is set")
    backend = jax.default_backend()
    return None if backend == "cpu" else Road("plain", f"JAX's device is a {backend.upper()}")


def in_lanes(flat: Flat, per_run: Sequence[bool], side_by_side: bool) -> tuple[_lanes.Executable | None, Road]:
    """Machine code for `flat`, or None if it has to take the plain road."""
    if road := closed():
        return None, road
    try:
        lanes = _lanes.width(jax.dtypes.canonicalize_dtype(float)) if side_by_side else 1
        with for_lanes(True):
            code = _lanes.compile(flat, flat.shapes, per_run, lanes)
    except _lanes.Unsupported as reason:
        return None, Road("plain", str(reason), True)
    except _lanes.CannotRun as reason:
        warn(f"This job runs as plain JAX, which is slower, because {reason}.", RuntimeWarning)
        return None, Road("plain", str(reason))
    except Exception as error:
        if flat.structure is None:  # The function itself raised it.
            raise
        reason = f"the lane compiler failed under JAX {jax.__version__} with {error!r}"
        warn(f"This job runs as plain JAX, because {reason}. Please report that.", RuntimeWarning)
        return None, Road("plain", reason)
    return code, Road("lanes", f"{lanes} runs side by side" if lanes > 1 else "one run at a time")


def compile_plain(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    options = _CPU_OPTIONS if jax.default_backend() == "cpu" else {}
    return lowered.compile({name: value for name, value in options.items() if _is_known(name, value)})


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda: ()).lower().compile({name: value})
    except jax.errors.JaxRuntimeError as error:
        if "No such compile option" not in str(error):
            raise
        return False
    return True
