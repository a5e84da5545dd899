"""Which entries of s to believe. One that is doubted gives way to the model's prediction, and teaches nothing."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from ..reduction import Coordinates

_UNUSUAL, _FORGIVING = 4.0, 0.9  # A wild reading is this many times the largest recent error, which fades so.
_FIRST = 0.5  # That error, before there is one.
_MOVE, _LEAST = 8.0, 0.01  # Allowed as well: this many times the predicted move, and this share of the scale.
_LEAP, _ABSURD = 0.3, 10.0  # How far off a second reading may be, if it repeats the first, and if not.
_LIVELY = 20  # A sensor that has changed this many times in a row is stuck if it repeats itself.
_PATIENCE = 100  # After this many samples of doubt, any reading is believed.


class Screen(eqx.Module):
    """What each sensor has done lately."""

    last: Coordinates
    believed: Coordinates  # The last reading, or what stood in for it.
    spread: Coordinates  # Its largest recent prediction error.
    changes: Int[Array, " c"]  # How many readings in a row had changed, when it was last believed.
    doubts: Int[Array, " c"]  # How many in a row have been doubted.

    @classmethod
    def blank(cls, n: int) -> "Screen":
        return cls(
            jnp.zeros(n), jnp.zeros(n), jnp.full(n, _FIRST), jnp.zeros(n, jnp.int32), jnp.zeros(n, jnp.int32)
        )

    def credulous(self) -> "Screen":
        """One that believes the next reading."""
        return Screen(
            self.last, self.believed, jnp.full_like(self.spread, jnp.inf), 0 * self.changes, 0 * self.doubts
        )

    def reopened(self, is_doubted: Bool[Array, ""]) -> "Screen":
        """A doubted model's small errors say nothing of how far a reading may move."""
        return replace(self, spread=jnp.maximum(self.spread, _FIRST * is_doubted))

    @property
    def doubted(self) -> Bool[Array, " c"]:
        return self.doubts > 0


def check(
    screen: Screen, reading: Coordinates, before: Coordinates, move: Coordinates, may_rest: np.ndarray
) -> Screen:
    """Judge readings that should make this `move` from `before`. One that `may_rest` never counts as stuck."""
    error, same = jnp.abs(reading - (predicted := before + move)), (reading == screen.last) & ~may_rest
    # The next reading confirms a real jump, so that costs one sample.
    confirming = jnp.where(same, _LEAP * screen.doubted, _ABSURD * screen.doubts**2)
    wild = error > _UNUSUAL * screen.spread + _MOVE * jnp.abs(move) + _LEAST + confirming
    doubted = (wild | (same & (screen.changes >= _LIVELY))) & (screen.doubts < _PATIENCE)

    spread = jnp.where(doubted, screen.spread, jnp.maximum(_FORGIVING * screen.spread, error))
    # A coarse sensor repeats itself at rest. Having been found stuck once, it must prove lively again.
    changes = jnp.where(same | (screen.doubts > 1), 0, jnp.minimum(screen.changes + 1, _LIVELY))
    believed = jnp.where(doubted, predicted, reading)
    return Screen(
        reading, believed, spread, jnp.where(doubted, screen.changes, changes), (screen.doubts + 1) * doubted
    )
