"""A compiler that makes each lane of the vector unit one run of a JAX function.

    stablehlo    JAX traces the function of one run, and lowers it to StableHLO.
    narrowing    For an export in single precision, its doubles become singles.
    lowering/    Its operations on arrays become a `program` of scalar instructions, written through `builder`.
    analysis/    What is not needed is dropped, copies become updates in place, and what all runs share is found.
    codegen/     The program is printed for several lanes, and LLVM makes machine code of it.
    executable   NumPy arrays go in and come out.
    rehearsal    On a system that is new to us, another process runs such code first.
    c99/         Or the program is printed as C, for `export`.

Floating-point operations are done as written, and fused only in matrix products. So a run's result is the same,
bit for bit, in any lane, beside any neighbours, and for any number of lanes.
"""

from collections.abc import Callable, Sequence

import jax
import numpy as np

from . import rehearsal, stablehlo
from .analysis.copies import remove_copies
from .analysis.pruning import prune
from .codegen import target
from .codegen.machine import CannotRun
from .executable import Executable, Stop, Stopped
from .lowering import lower
from .narrowing import narrow
from .program import Program
from .stablehlo import Unsupported

__all__ = ["CannotRun", "Executable", "Stop", "Stopped", "Unsupported", "compile", "lowered", "width"]


def width(dtype: np.dtype) -> int:
    """How many numbers of this type the vector unit holds."""
    return target.host().vector_bytes // dtype.itemsize


def compile(
    function: Callable[..., Sequence[jax.Array]],
    shapes: Sequence[jax.ShapeDtypeStruct],
    per_run: Sequence[bool],
    lanes: int,
) -> Executable:
    """Machine code for many runs of a function from arrays to a list of arrays.

    Args:
        function: One run.
        shapes: Those of its arguments.
        per_run: Which arguments may differ between runs.
        lanes: How many runs to compute side by side. With 1, the vector unit works along the arrays.

    Raises:
        Unsupported: With the reason, if the function needs something that only XLA has.
        CannotRun: With the reason, if this system would not run the code. None of it has run in this process.
    """
    host = target.host()
    if not rehearsal.is_proven(host) and (reason := rehearsal.objection(host)):
        raise CannotRun(reason)
    return Executable(*lowered(function, shapes), per_run, lanes, host)


def lowered(
    function: Callable[..., Sequence[jax.Array]], shapes: Sequence[jax.ShapeDtypeStruct], single: bool = False
) -> tuple[stablehlo.Region, Program]:
    """A function's StableHLO, and its program, ready for either printer. With `single`, no float has 64 bits."""
    main = stablehlo.read(function, shapes)
    if single:
        narrow(main)
    program = lower(main)
    prune(program)
    remove_copies(program)
    return main, program
