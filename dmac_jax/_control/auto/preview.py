"""Where the reference is going, and what the LQR should do about that now.

Each reference's increments w are fitted by w⁺ = αw + β(w − w⁻), which is exact for ramps, sines and exponentials.
The fit is trusted as far as it has lately been right, so a step stays a step, and noise is not extrapolated.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._numerics import loops
from ..._numerics.batching import in_any_run
from ..._numerics.linalg import matmul, matvec, pivoted_inverse
from ..._numerics.precision import finfo
from .design import Design
from .frame import Inputs, Outputs

_MEMORY = 0.7  # Of every sum here: about three samples.
_STRICT = 4.0  # Nothing is trusted if the errors of the fit are half as large as the increments.


class Course(eqx.Module):
    """The recent past of each reference."""

    last: Outputs
    w: Float[Array, "2 p"]  # The last increment, and the one before.
    moments: Float[Array, "2 3 p"]  # The fading sum of [w, w − w⁻]ᵀ[w, w − w⁻, w⁺ − w], each term normalised.
    missed: Outputs  # That of the fit's squared errors,
    moved: Outputs  # and that of w².

    @classmethod
    def blank(cls, p: int) -> "Course":
        zero = jnp.zeros(p)
        return cls(zero, jnp.zeros((2, p)), jnp.zeros((2, 3, p)), zero, zero)

    def recurrence(self) -> tuple[Outputs, Outputs]:
        """a and b of w⁺ = aw + bw⁻. Without evidence, w stays as it is."""
        (ww, wd, wy), (_, dd, dy) = self.moments
        ww, dd = (square + finfo(square).eps ** 0.5 for square in (ww, dd))
        alpha = jnp.clip(1 + (dd * wy - wd * dy) / (ww * dd - wd**2), 0, 1)
        beta = jnp.clip((ww * dy - wd * wy) / (ww * dd - wd**2), 0, 1)
        return alpha + beta, -beta


def follow(course: Course, target: Outputs, paired: Bool[Array, ""]) -> Course:
    """Take in the reference. Unless it is `paired` with that of the last sample, it has kept its course."""
    (a, b), (last, before) = course.recurrence(), course.w
    expected = a * last + b * before
    w = jnp.where(paired, target - course.last, expected)
    row = jnp.stack([last, last - before, w - last])
    moments = _MEMORY * course.moments + row[:2, None] * row / _above_zero((row**2).sum(0))
    missed, moved = _MEMORY * course.missed + (w - expected) ** 2, _MEMORY * course.moved + w**2
    return Course(target, jnp.stack([w, last]), moments, missed, moved)


def feedforward(course: Course, design: Design) -> Inputs:
    """The LQR's preview term, (R + BᵀXB)⁻¹Bᵀ Σⱼ (Fᵀ)ʲXE wⱼ₊₁, where F is its closed loop and E picks e."""
    w = course.w * jnp.maximum(1 - _STRICT * course.missed / _above_zero(course.moved), 0)
    return loops.cond(
        in_any_run((w != 0).any()),
        lambda w: _preview(design, *course.recurrence(), w),
        lambda _: jnp.zeros(len(design.K)),
        loops.varying_alike(w, design.K),
    )


def _preview(design: Design, a: Outputs, b: Outputs, w: Float[Array, "2 p"]) -> Inputs:
    def advance(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        last, before, total = carry
        return (new := a * last + b * before), last, total + new

    last, before, passed = loops.fori_loop(design.lead, advance, (w[0], w[1], jnp.zeros_like(a)))
    Z, p = design.closed_loop.T, len(a)

    def summed(i: int) -> Array:
        """Σⱼ Zʲ wⱼ₊₁ = (I − aZ − bZ²)⁻¹(w₁ + bw₀Z), on X's column for the error i."""
        column = design.X[:, i - p]
        start = (a * last + b * before)[i] * column + (b * last)[i] * matvec(Z, column)
        return matvec(pivoted_inverse(jnp.eye(len(Z)) - a[i] * Z - b[i] * matmul(Z, Z)), start)

    coming = jnp.stack([summed(i) for i in range(p)]).sum(0)
    return matvec(design.steering, coming) - matvec(design.gain[:, -p:], passed)


def _above_zero(square: Array) -> Array:
    return square + finfo(square).eps ** 2
