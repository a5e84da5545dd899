"""One step of a diffrax solver, with its error estimate."""

import functools
import importlib
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Scalar

from .._arguments import checks
from .._numerics.batching import computed_once
from ._tableau import TSIT5, Tableau, Tsit5

State = Float[Array, " states"]
Field = Callable[[Scalar, State], State]

_NAMES = ("Heun", "Midpoint", "Bosh3", "Tsit5", "Dopri5", "Dopri8", "Kvaerno3", "Kvaerno4", "Kvaerno5")


def as_solver(value: Any) -> Any:
    """A converter for a diffrax solver, its class, or its name."""
    if isinstance(value, str):
        names = {name.lower(): name for name in _NAMES}
        if value.lower() not in names:
            raise ValueError(f"Unknown solver {value!r}. {checks.suggest(value, _NAMES)}")
        name = names[value.lower()]
        value = Tsit5() if name == "Tsit5" and "diffrax" not in sys.modules else getattr(_diffrax(), name)
    solver = value() if isinstance(value, type) else value
    if not isinstance(solver, Tsit5) and not isinstance(solver, _diffrax().AbstractAdaptiveSolver):
        raise TypeError(
            f"solver must be a diffrax solver with an error estimate, such as diffrax.Tsit5() or, for a "
            f"stiff plant, diffrax.Kvaerno5(); got {value!r}."
        )
    return solver


def _diffrax() -> Any:
    return importlib.import_module("diffrax")


def error_order(plant: Any) -> float:
    if isinstance(plant.solver, Tsit5):
        return 5.0
    return float(plant.solver.error_order(_diffrax().ODETerm(lambda t, x, args: x)) or 2)


def step(plant: Any, f: Field, t: Scalar, x: State, h: Scalar) -> tuple[State, State]:
    """The state at t + h, and an estimate of its error, which is infinite if the solver failed."""
    if isinstance(plant.solver, Tsit5):
        return _explicit(TSIT5, f, t, x, h)
    diffrax, solver = _diffrax(), plant.solver
    if isinstance(solver, diffrax.AbstractERK) and isinstance(given := solver.tableau, diffrax.ButcherTableau):
        return _explicit(Tableau.of(given.c, given.a_lower, given.b_sol, given.b_error), f, t, x, h)
    rtol, atol = lax.stop_gradient((plant.rtol, plant.atol))
    solver = _prepare(solver, jnp.maximum(rtol, 4 * jnp.finfo(x.dtype).eps), atol)
    term = diffrax.ODETerm(lambda t, x, args: f(jnp.asarray(t), x))
    state = solver.init(term, t, t + h, x, None)
    x, error, _, _, result = solver.step(term, t, t + h, x, None, state, False)
    return x, jnp.where(result == diffrax.RESULTS.successful, jnp.asarray(error), jnp.inf)


def _explicit(tableau: Tableau, f: Field, t: Scalar, x: State, h: Scalar) -> tuple[State, State]:
    """An explicit Runge-Kutta step."""
    slope_at = jax.jit(lambda t, x: computed_once(f(t, x)))  # f is traced once, not for each stage.

    def increment(weights: Sequence[float]) -> State:
        return h * functools.reduce(operator.add, (w * k for w, k in zip(weights, slopes, strict=True) if w))

    stage, slopes = x, [slope_at(t, x)]
    for c, weights in zip(tableau.c, tableau.a, strict=True):
        stage = computed_once(x + increment(weights))
        slopes.append(slope_at(t + c * h, stage))
    return stage if tableau.ends_on_last_stage else x + increment(tableau.solution), increment(tableau.error)


def _prepare(solver: Any, rtol: Scalar, atol: Scalar) -> Any:
    """Fill in what `diffeqsolve` would: the root finder's tolerances, and a loop for both AD modes."""
    if isinstance(solver, _diffrax().AbstractRungeKutta):
        solver = eqx.tree_at(lambda s: s.scan_kind, solver, "bounded", is_leaf=lambda x: x is None)
    finder = getattr(solver, "root_finder", None)
    if finder is not None and not isinstance(finder.rtol, int | float):
        solver = eqx.tree_at(
            lambda s: (s.root_finder.rtol, s.root_finder.atol, s.root_finder.norm),
            solver,
            (rtol, atol, _root_mean_square),
        )
    return solver


def _root_mean_square(x: Array) -> Scalar:
    return jnp.sqrt(jnp.mean(jnp.square(x)))
