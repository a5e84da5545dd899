"""Systems of python-control and SciPy as plants. python-control is not imported for it."""

import dataclasses
import numbers
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from .._arguments import checks
from .._arguments.functions import floats, unchecked_copy
from .._arguments.warn import warn
from ._custom import ODE, Map
from ._dependence import depends_on_first
from ._linear import Linear
from ._plant import Plant, initial_state, size_of, traced_initial_state
from ._realisation import System, companions, realised
from ._sampled import RESTATED, Observed, Sampled, hold, warn_if_restated


def from_system(
    system: Any,
    *,
    dt: Any = None,
    x0: Any = None,
    delay: Any = None,
    measure: Literal["state", "outputs"] | None = None,
    signal_names: Any = None,
) -> Any:
    """A plant from a state-space system, a transfer function or a nonlinear system of python-control or SciPy.

    Args:
        system: The system. A continuous linear one is sampled exactly, under a zero-order hold. A
            nonlinear one must be written with `jax.numpy`.
        dt: The sample time. A continuous system needs it.
        x0: The initial state, or a function of a key. The default is standard normal where a linear
            system's state is measured, and otherwise zero.
        delay: A dead time before the inputs act, in the units of `dt`.
        measure: What the plant measures. The default is the state of a state-space system, and the
            outputs of any other.
        signal_names: Names and units for plots, tables and files, as for `ODE`.
    """
    plant = _converted(system, dt, x0, delay, measure)
    return plant if signal_names is None else dataclasses.replace(plant, signal_names=signal_names)


def _converted(system: Any, dt: Any, x0: Any, delay: Any, measure: str | None) -> Plant:
    checks.choose("measure", measure or "state", ("state", "outputs"))
    if all(hasattr(system, name) for name in "ABCD"):
        matrices = System(*(np.asarray(getattr(system, name), float) for name in "ABCD"))
        dt = _sample_time(system, dt)
        return _linear(matrices, not system.dt, measure or "state", dt=dt, x0=x0, delay=delay)
    if hasattr(system, "to_ss") or hasattr(system, "num"):
        return _transfer_function(system, _sample_time(system, dt), x0, delay, measure or "outputs")
    if hasattr(system, "updfcn"):
        return _nonlinear(system, _sample_time(system, dt), x0, delay, measure)
    raise TypeError(
        "plant must be one of dmac.plants, such as plants.ODE(f, ...), or a system of python-control or SciPy; "
        f"got a {type(system).__name__}."
    )


def as_plant(value: Any, dt: Any = None) -> Plant:
    if isinstance(value, Plant):
        return value
    return value.to_plant() if hasattr(value, "to_plant") else from_system(value, dt=dt)


def _sample_time(system: Any, dt: Any) -> Any:
    if not system.dt and dt is None:
        raise ValueError("A continuous system needs a sample time: use plants.from_system(system, dt=...).")
    # Both libraries write True for a discrete system whose sample time is not given.
    if system.dt and system.dt is not True and dt is not None and not np.isclose(dt, system.dt, rtol=1e-5, atol=0):
        raise ValueError(f"dt is {dt}, but the system is discrete with a sample time of {system.dt}.")
    return float(system.dt) if dt is None else dt


def _linear(
    matrices: System, is_continuous: bool, measure: str, gains: np.ndarray | None = None, **common: Any
) -> Linear:
    """With `gains`, the inputs that are held for D are scaled to the size of their effect on the outputs."""
    A, B, C, D = matrices
    if not A.size:  # A plain gain.
        A, B, C = np.zeros((1, 1)), np.zeros((1, D.shape[1])), np.zeros((len(D), 1))
    continuous = checks.matrix("The system's [A B]")(np.hstack([A, B])) if is_continuous else None
    if continuous is not None:
        A, B = hold(continuous, common["dt"])
    if measure == "state":
        if D.any():
            raise ValueError(
                "The system has a direct feedthrough D, so its outputs do not follow from its state. "
                "Use plants.from_system(system, measure='outputs')."
            )
        return Sampled(A, B, continuous=continuous, **common) if is_continuous else Linear(A, B, **common)
    held_scale = gains if D.any() else None
    sensing = np.hstack([C, D if held_scale is None else D / held_scale]) if D.any() else C
    x0 = common.pop("x0")
    held = sensing.shape[1] - len(A)

    def padded(x: Any) -> Any:
        return jnp.pad(jnp.ravel(jnp.asarray(x, float)), (0, held)) if held and np.size(x) == len(A) else x

    x0 = (
        np.zeros(sensing.shape[1])
        if x0 is None
        else (lambda key, draw=x0: padded(draw(key)))
        if callable(x0)
        else padded(x0)
    )
    return Observed(A, B, x0=x0, continuous=continuous, sensing=sensing, held_scale=held_scale, **common)


def _transfer_function(system: Any, dt: Any, x0: Any, delay: Any, measure: str) -> Linear:
    dt = checks.positive("dt")(dt)
    (minimal, gains), textbook = realised(system, 1.0 if checks.is_traced(dt) else float(dt)), companions(system)
    size = None if x0 is None else size_of(traced_initial_state(initial_state(x0), None))
    if size is not None and textbook and _fits(size, textbook) and not _fits(size, minimal):
        warn(
            f"x0 has {size} entries, so each entry of the transfer function keeps its own copy of its poles, "
            "and no controller can steer an unstable copy. "
            f"A minimal realisation has {checks.count(len(minimal.A), 'state')}."
        )
        minimal, gains = textbook, None
    plant = _linear(minimal, not system.dt, measure, gains, dt=dt, x0=x0, delay=delay)
    is_textbook = not textbook or all(map(np.array_equal, minimal, textbook))
    if is_textbook and (gains is None or not minimal.D.any()):
        return plant
    if measure == "state":
        warn(RESTATED.format("measure='state'"))
        return plant
    warn_if_restated(plant := unchecked_copy(plant, {"is_restated": True}), x0=x0)
    return plant


def _fits(size: int, system: System) -> bool:
    """Whether x0 may have this size: that of the system's state, with or without the held inputs."""
    return size - max(len(system.A), 1) in (0, system.D.shape[1] * system.D.any())


class NonlinearODE(ODE):
    """A continuous `nlsys`. Stores know it by this name."""


class NonlinearMap(Map):
    """A discrete `nlsys`. Stores know it by this name."""


def _nonlinear(system: Any, dt: Any, x0: Any, delay: Any, measure: str | None) -> Plant:
    if not (system.nstates and system.ninputs):
        raise ValueError(
            "The nonlinear system must declare its states and inputs, as in nlsys(f, states=2, inputs=1)."
        )
    numeric = {
        name: x for name, x in system.params.items() if isinstance(x, numbers.Real | np.ndarray | jnp.ndarray)
    }
    others = {name: x for name, x in system.params.items() if name not in numeric}
    update = system.updfcn
    output: Any = None if measure == "state" else system.outfcn

    def measured(t: Any, x: Any, params: dict, u: Any = None) -> Any:
        # Should the function ever come to read u, NaN shows it.
        return output(t, x, np.full(system.ninputs, np.nan) if u is None else u, others | params)

    try:
        plant = (NonlinearMap if system.dt else NonlinearODE)(
            lambda t, x, u, params: jnp.ravel(jnp.asarray(update(t, x, u, others | params))),
            dt=dt,
            x0=np.zeros(system.nstates) if x0 is None else x0,
            delay=delay,
            n_inputs=system.ninputs,
            params=numeric,
            measure=measured if output else None,
        )
    except (TypeError, ValueError) as error:
        if error.__cause__ is None:
            raise
        raise TypeError(
            "JAX cannot trace this system. Write its functions with jax.numpy, and jnp.where in "
            f"place of `if`. {error}"
        ) from error
    arguments = floats(), floats(plant.n_states), plant.params
    if output and depends_on_first(lambda u, *rest: measured(*rest, u=u), floats(system.ninputs), *arguments):
        raise ValueError(
            "The system's outputs depend on u, and a measurement cannot, as it comes before the input. "
            "Use measure='state', or add an input lag."
        )
    return plant
