"""A controller with its learning and probing stopped."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from . import older, questions
from .interface import Controller, Decision, hook


def can_freeze(controller: Controller) -> bool:
    """Whether it is known how to stop its learning. A `frozen_step` knows nothing of a subclass's own `step`."""
    for cls in type(controller).__mro__:
        if "frozen_step" in vars(cls) or "step" in vars(cls):
            return "frozen_step" in vars(cls) and cls is not Controller
    return False


def frozen_step(controller: Controller) -> Callable[..., tuple[PyTree, Decision]]:
    """Its `frozen_step`, or for want of one its `step`."""
    return hook(controller, "frozen_step") if can_freeze(controller) else controller.step


class Frozen(Controller):
    """Starts each run with what another controller has learned, and learns no more.

    Attributes:
        inner: That controller.
        learned: Its state, in a tuple so that the state's names do not count as parameters.
    """

    inner: Controller
    learned: tuple[PyTree] = eqx.field(repr=False)

    def init(self, n_measured: int, n_inputs: int) -> PyTree:
        return self.on_restart(self.learned[0], self.at_rest(n_measured, n_inputs)[1])

    def step(
        self, state: Any, xi: Float[Array, " n"], reference: Float[Array, " p"], key: PRNGKeyArray
    ) -> tuple[PyTree, Decision]:
        return frozen_step(self.inner)(state, xi, reference, key)

    frozen_step = step

    def on_applied(self, state: Any, u: Float[Array, " m"]) -> PyTree:
        return hook(self.inner, "on_applied")(state, u)

    def on_missing(self, state: Any) -> PyTree:
        return hook(self.inner, "on_missing")(state)

    def on_restart(self, state: Any, u: Float[Array, " m"]) -> PyTree:
        return hook(self.inner, "on_restart")(state, u)

    def at_rest(self, n_measured: int, n_inputs: int) -> tuple[Float[Array, " n"], Float[Array, " m"]]:
        return hook(self.inner, "at_rest")(n_measured, n_inputs)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        inner, state = older.from_pickle(saved["inner"], saved["learned"][0])
        vars(self).update(saved | {"inner": inner, "learned": (state,)})


@questions.unwrapped.register
def _(frozen: Frozen) -> Controller:
    return frozen.inner


@questions.for_small_signals.register
def _(frozen: Frozen, state: PyTree) -> tuple[Controller, PyTree]:
    return questions.for_small_signals(frozen.inner, state)
