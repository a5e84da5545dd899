"""Whether a function's result depends on an argument, read from its traced program."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, PyTree

Marks = Bool[np.ndarray, "..."]  # Which entries of an array the argument reaches.

_MOVES = {"broadcast_in_dim", "concatenate", "reshape", "rev", "slice", "split", "squeeze", "stack", "unstack"}
_ENTRYWISE = {"add", "convert_element_type", "div", "integer_pow", "mul", "neg", "select_n", "sub"}


def depends_on_first(function: Callable[..., PyTree], first: jax.ShapeDtypeStruct, *others: PyTree) -> bool:
    """It never misses a dependence, but it counts one that cancels, as in 0·u."""
    try:
        program: Any = jax.make_jaxpr(function)(first, *others).jaxpr
    except TypeError:  # Python or NumPy asked for its value.
        return True
    marks = [np.full(variable.aval.shape, index == 0) for index, variable in enumerate(program.invars)]
    with jax.ensure_compile_time_eval():
        return any(result.any() for result in _spread(program, marks))


def _spread(program: Any, marks: list[Marks]) -> list[Marks]:
    """The marks of a program's results, from those of its arguments."""
    known = {id(variable): mark for variable, mark in zip(program.invars, marks, strict=True)}

    def read(variable: Any) -> Marks:
        return known.get(id(variable), np.zeros(getattr(variable.aval, "shape", ()), bool))

    for operation in program.eqns:
        name, given = operation.primitive.name, [read(variable) for variable in operation.invars]
        if not any(mark.any() for mark in given):
            continue
        if name == "jit":
            found = _spread(operation.params["jaxpr"].jaxpr, given)
        elif name in _MOVES:
            found = jax.tree.leaves(operation.primitive.bind(*given, **operation.params))
        elif name in _ENTRYWISE:
            found = [np.any(np.broadcast_arrays(*given), 0)]
        else:
            found = [np.ones_like(read(variable)) for variable in operation.outvars]
        known |= {id(variable): np.asarray(mark) for variable, mark in zip(operation.outvars, found, strict=True)}
    return [read(variable) for variable in program.outvars]
