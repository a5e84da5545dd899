"""Which of many sensors to believe. Each is judged by the standard of the others, so no model is needed."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar

from .units import OperatingPoint

Readings = Float[Array, " n"]
Mask = Bool[Array, " n"]

_UNUSUAL = 16.0  # Times the typical size of something, over all the sensors.
_LEAST = 0.1  # Less than this share of the scale, and of the field's mean size, is never unusual.
_SHARP = 4.0  # A real peak rises at most so many times more steeply than its flanks.
_OWN, _ABSURD = 20.0, 40.0  # Times an unusual move: one that needs confirming, and one that nothing can confirm.
_FADING, _SUSPECT = 0.9, 2.5  # Wild readings are counted with this fading. Above that count, none is believed.
_STUCK = 20.0  # The odds against a sensor's repeats that make it stuck.


class Watch(eqx.Module):
    """What each sensor has done lately. Readings are in the plant's units."""

    last: Readings  # The last one that was a number.
    believed: Readings  # The last one, or what stood in for it.
    wildness: Readings  # A fading count of the wild ones.
    staleness: Readings  # The sum, over its repeats, of the odds that a sensor changed at that sample.
    roughness: Readings  # The farthest that a scaled reading has lain from the curve through its neighbours'.

    @classmethod
    def at(cls, rest: Readings) -> "Watch":
        return cls(rest, rest, *jnp.zeros((3, len(rest))))

    def judging(self, xi: Readings, units: OperatingPoint, is_own: Mask, may_rest: Mask) -> tuple["Watch", Mask]:
        """The watch after these readings, and those that it doubts. For those, `believed` stays as it was.

        A sensor that `is_own` may show what no other does, and one that `may_rest` never counts as stuck.
        """
        is_number = jnp.isfinite(xi)
        xi = jnp.where(is_number, xi, self.last)
        now, believed, last = (lax.stop_gradient(units.scale_state(x)) for x in (xi, self.believed, self.last))
        move, least = is_number * (now - believed), _LEAST * (1 + jnp.abs(believed).mean())
        size = jnp.abs(move) / _unusual(jnp.abs(move), least)
        is_alone, bend = _stands_alone(move, least), jnp.abs(bends(now))
        is_leap = (size > _OWN) | (is_alone & (bend > _SHARP * self.roughness) & (self.wildness < _FADING))
        is_unconfirmed = is_leap & (jnp.abs(now - last) > jnp.abs(move) / 4)
        is_wild = jnp.where(is_own, is_unconfirmed, is_alone) | (size > _ABSURD * (1 + is_own))
        wildness = _FADING * self.wildness + is_wild

        # Coarse sensors repeat themselves, but then many do.
        repeats = xi == self.last
        odds = len(xi) / jnp.maximum(repeats.sum(dtype=xi.dtype), 1) - 1
        staleness = jnp.where(repeats & is_number & ~may_rest, self.staleness + odds, 0)

        doubted = ~is_number | is_wild | (wildness > _SUSPECT) | (staleness > _STUCK)
        roughness = jnp.maximum(self.roughness, bend * (_crowd(doubted) == 0))
        return Watch(xi, jnp.where(doubted, self.believed, xi), wildness, staleness, roughness), doubted

    def plausible(self, guesses: Readings, believed: Readings, doubted: Mask) -> Readings:
        """Scaled stand-ins, no farther from the curve through their sound neighbours than the sensors ever lay.

        The modes may know nothing of a sensor that failed early.
        """
        curve = believed - bends(believed)
        near = jnp.clip(guesses, curve - self.roughness, curve + self.roughness)
        return jnp.where(_crowd(doubted) == 1, near, guesses)


def bends(readings: Readings) -> Readings:
    """How far each lies above the cubic through the four that are nearest to it in ξ."""
    if len(readings) < 5:
        return jnp.zeros_like(readings)
    own = np.r_[1, -4, np.full(len(readings) - 4, 6), -4, 1]
    return _over_fives(readings, (1, -4, 6, -4, 1)) * (1 / own)


def _crowd(doubted: Mask) -> Readings:
    """How many of those five are doubted."""
    return _over_fives(1.0 * doubted, (1,) * 5) if len(doubted) >= 5 else jnp.zeros(len(doubted))


def _over_fives(values: Readings, weights: tuple[int, ...]) -> Readings:
    sums = sum(weight * values[i : len(values) - 4 + i] for i, weight in enumerate(weights))
    return jnp.pad(sums, 2, "edge")


def _unusual(sizes: Float[Array, " some"], least: Scalar) -> Scalar:
    """From the harmonic mean, which no wild reading can raise by much."""
    return 1 / (1 / (_UNUSUAL * sizes + least)).mean()


def _stands_alone(move: Readings, least: Scalar) -> Mask:
    """Whether a sensor's move is unlike those of both its neighbours in ξ, while theirs are like the next."""
    steps = jnp.abs(jnp.diff(move))
    padded = jnp.concatenate([steps[1:2], steps[:1], steps, steps[-1:], steps[-2:-1]], dtype=steps.dtype)
    if len(padded) != len(move) + 3:  # Of two sensors, neither can be blamed.
        return jnp.zeros(len(move), bool)
    own, flanks = jnp.minimum(padded[1:-2], padded[2:-1]), jnp.maximum(padded[:-3], padded[3:])
    return own > _unusual(steps, least) + _SHARP * flanks
