"""Linear plants that come from a state-space system."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from .._arguments import checks
from .._arguments.parameters import Derived
from .._arguments.warn import warn
from .._numerics.linalg import matvec
from ._linear import Linear
from ._plant import Input, State
from ._sampling import held

RESTATED = (
    "This transfer function's states are scaled to the size of its outputs. They are not those of the companion "
    "form, as they were before version 0.3, which changes the meaning of {}. To choose the states yourself, pass "
    "a state-space system, such as scipy.signal.lti(num, den).to_ss()."
)


def hold(continuous: Float[Array, "n n+m"], dt: Any) -> list[Any]:
    """A and B under a zero-order hold."""
    dt, (n, size) = checks.positive("dt")(dt), continuous.shape
    if checks.is_traced((continuous, dt)):
        return jnp.split(held(continuous, dt), [n], axis=1)
    from scipy.linalg import expm

    exponent = float(dt) * np.pad(np.asarray(continuous, float), ((0, size - n), (0, 0)))
    sampled = expm(exponent)[:n]
    if np.abs(exponent).max() > 1e6:  # SciPy's many squarings may have rounded the slow modes away.
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            careful = np.asarray(held(jnp.asarray(exponent[:n]), jnp.ones(())))
        scale = np.abs(careful).max(0) + (np.arange(size) < n)
        sampled = sampled if (np.abs(sampled - careful) <= 1e-10 * scale).all() else careful
    return np.hsplit(sampled, [n])


class Sampled(Linear, Derived):
    """A continuous linear system, whose A and B follow `dt`. Given its own A or B, it is discrete from then on."""

    continuous: Float[Array, "n n+m"] | None
    # Whether it is a transfer function whose states are not those of the companion form.
    is_restated: bool | None = eqx.field(
        default=None, static=True, kw_only=True, repr=False, metadata={"label": True}
    )

    def __init__(
        self,
        A: Any,
        B: Any,
        *,
        dt: Any,
        x0: Any = None,
        delay: Any = None,
        continuous: Any = None,
        signal_names: Any = None,
        is_restated: bool | None = None,
    ) -> None:
        super().__init__(A, B, dt=dt, x0=x0, delay=delay, signal_names=signal_names)
        self.continuous = checks.optional(checks.matrix("continuous"))(continuous)
        self.is_restated = is_restated

    def revised(self, **changes: Any) -> "Sampled":
        continuous = changes.get("continuous", self.continuous)
        direct, sources = changes.keys() & {"A", "B"}, changes.keys() & {"dt", "continuous"}
        if continuous is not None and sources:
            if direct:
                raise ValueError(
                    f"{min(direct)} follows from {min(sources)} in a continuous system, so change only one of them."
                )
            continuous = checks.matrix("continuous")(continuous)
            if continuous.shape[1] <= len(continuous):
                raise ValueError(
                    "continuous must be [A B], with a column for each state and each input, "
                    f"got {checks.describe(continuous.shape)}."
                )
            changes["A"], changes["B"] = hold(continuous, changes.get("dt", self.dt))
        elif direct:
            changes["continuous"] = None
        return dataclasses.replace(self, **changes)


class Observed(Sampled):
    """A linear system that measures its outputs, ξ = Cx + Du.

    `sensing` is C, or [C D]. A measurement comes before the new input, so D acts on the input that
    is still being held, which then follows the system's state in x. If `held_scale` is given, x holds
    that input times `held_scale`, and `sensing` has D divided by it.
    """

    sensing: Float[Array, "p states"]
    held_scale: Float[Array, " m"] | None = None

    def __init__(
        self,
        A: Any,
        B: Any,
        *,
        dt: Any,
        x0: Any,
        sensing: Any,
        delay: Any = None,
        continuous: Any = None,
        held_scale: Any = None,
        **others: Any,
    ) -> None:
        super().__init__(A, B, dt=dt, x0=x0, delay=delay, continuous=continuous, **others)
        self.sensing = checks.matrix("sensing")(sensing)
        self.held_scale = checks.optional(checks.positive("held_scale", 1))(held_scale)
        n, m = self.B.shape
        if self.n_states not in (n, n + m):
            raise ValueError(
                f"sensing must be C, with {checks.count(n, 'column')}, or [C D], with {n + m}; "
                f"got {checks.describe(self.sensing.shape)}."
            )
        checks.require_per_channel("held_scale", self.held_scale, m, "input")
        if self.n_states == n and held_scale is not None:
            raise ValueError("held_scale has nothing to act on, as the system has no feedthrough D.")

    @property
    def n_states(self) -> int:
        return self.sensing.shape[1]

    @property
    def n_measured(self) -> int:
        return len(self.sensing)

    @property
    def fully_measured(self) -> bool:
        return False

    def observe(self, x: State) -> Float[Array, " measured"]:
        return matvec(self.sensing, x)

    def transition(self, t: Scalar, x: State, u: Input) -> State:
        kept = u if self.held_scale is None else self.held_scale * u
        return jnp.concatenate([super().transition(t, x[: len(self.A)], u), kept])[: len(x)]


def warn_if_restated(plant: Any, **uses: Any) -> None:
    """For these settings, which rest on what the states mean, unless they are None or zero."""
    if isinstance(plant, Sampled) and plant.is_restated:
        used = [
            name for name, x in uses.items() if callable(x) or (not checks.is_traced(x) and np.any(np.asarray(x)))
        ]
        if used:
            warn(RESTATED.format(" and ".join(used)))
