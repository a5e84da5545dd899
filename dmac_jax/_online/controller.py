"""The controller for a loop that the user owns."""

import collections
import os
import warnings
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._arguments import checks
from .._arguments.functions import as_they_stand
from .._control.interface import Controller, identity
from .._machine import flat, memory, single
from .._numerics.batching import select
from .._numerics.randomness import Keys, as_seeds, at_step
from . import checkpoint


class _Memory(NamedTuple):
    """What one sample hands to the next."""

    u: Array
    refused: Array  # Whether the step's result was not finite, and so was discarded.
    samples: Array
    state: PyTree


def _start(controller: Controller, n_measured: int, n_inputs: int, seed: Array) -> tuple[Array, _Memory]:
    u = controller.at_rest(n_measured, n_inputs)[1]
    return Keys.of(seed).controller, _Memory(
        u, jnp.array(False), jnp.uint32(0), controller.init(n_measured, n_inputs)
    )


def _step(
    xi: Array, reference: Array, applied: Array, memory: _Memory, stream: Array, controller: Controller
) -> _Memory:
    told = jnp.isfinite(applied).all()
    state, last = select(told, (controller.on_applied(memory.state, applied), applied), (memory.state, memory.u))

    key = at_step(stream, memory.samples)
    stepped, decision = controller.step(state, xi, reference, key)
    checks.require_shape("The controller's u", decision.u, last.shape, "one entry per input")
    # A measurement so wild that it overflows the state counts as missing.
    spoiled = [(jnp.isfinite(old) & ~jnp.isfinite(new)).any() for old, new in _float_pairs(state, stepped)]
    wild = jnp.abs(xi).max() > jnp.finfo(xi.dtype).max ** 0.25
    fine = jnp.isfinite(decision.u).all() & ~(wild & jnp.array([False, *spoiled]).any())

    measured = jnp.isfinite(xi).all()
    state, u = select(measured & fine, (stepped, decision.u), (controller.on_missing(state), last))
    return jax.tree.map(_like, memory, _Memory(u, measured & ~fine & ~wild, memory.samples + 1, state))


def _like(old: Array, new: Array) -> Array:
    if new.shape != old.shape or (new.dtype != old.dtype and not np.can_cast(new.dtype, old.dtype, "same_kind")):
        raise TypeError(
            f"The controller's state must keep its shapes and types, but {old.dtype}{list(old.shape)} "
            f"from init became {new.dtype}{list(new.shape)}."
        )
    return new if new.dtype == old.dtype else new.astype(old.dtype)


def _float_pairs(old: PyTree, new: PyTree) -> list[tuple[Array, Array]]:
    return [pair for pair in zip(*map(jax.tree.leaves, (old, new)), strict=True) if eqx.is_inexact_array(pair[0])]


class OnlineController:
    """A controller for hardware or an external simulator: NumPy in, NumPy out.

    It runs the same step as `simulate`, with the same excitation for the same seed, and compiles
    before the first sample.

    ```python
    controller = dmac.OnlineController(dmac.DMAC(C=[1, 0]))
    u = controller.update(xi=[0.2, 0.0], reference=1.0)
    ```

    Args:
        controller: A `DMAC`, or another `Controller`.
        n_measured: The length of ξ. The default is the number of columns of C.
        n_inputs: The length of u.
        seed: Fixes the excitation.
    """

    def __init__(
        self, controller: Controller, n_measured: int | None = None, n_inputs: int = 1, *, seed: int = 0
    ) -> None:
        if not isinstance(controller, Controller):
            raise TypeError(f"controller must be a dmac.DMAC or another Controller, got {controller!r}.")
        if n_measured is None and controller.C is not None:
            n_measured = controller.C.shape[1]
        n, m = checks.integer("n_measured")(n_measured), checks.integer("n_inputs")(n_inputs)
        memory.require(256 * (n + m) ** 2, f"A model of {n:,} states and {m:,} inputs", "Use a smaller one.")
        controller = as_they_stand(controller)
        self._controller, self._sizes, self._seed = controller, (n, m), int(as_seeds("seed", seed, 0))
        code = identity(controller, n, m)
        stream, start = single.call(_start, code, controller, n, m, np.uint32(self._seed))

        signals = [np.zeros(size) for size in (n, n if controller.C is None else len(controller.C), m)]
        step = single.Prepared(_step, code, *signals, start, stream, controller)
        leaves, self._structure = jax.tree.flatten(start)
        self._xi, self._reference, self._applied, *self._memory = step.inputs[: len(signals) + len(leaves)]
        self._step, self._keys = step, flat.KeyKinds.of(leaves)
        self._recent: collections.deque[np.ndarray] = collections.deque(maxlen=1000)
        step.run()  # The first call of compiled code is slow too.

    def update(self, xi: Any, reference: Any = None, *, applied: Any = None) -> np.ndarray:
        """The input to hold until the next sample.

        Args:
            xi: This sample's measurement. If any of it is NaN or infinite, the last input is held,
                and neither transition that touches this sample is learned from.
            reference: The set point, for all outputs or for each. Needed unless C is None.
            applied: The input that really acted since the last call, if not the one returned then.
        """
        if reference is None and self._controller.C is not None:
            raise ValueError("update needs a reference, because the controller has a C.")
        _fill("xi", self._xi, xi, exact=True)
        _fill("reference", self._reference, 0 if reference is None else reference, finite=True)
        _fill("applied", self._applied, np.nan if applied is None else applied, finite=applied is not None)
        self._step.run()
        for old, new in zip(self._memory, self._step.outputs, strict=True):
            old[...] = new
        u, refused = self._memory[:2]
        if refused:
            warnings.warn(
                "The controller's u was not finite, so the last input is held.", RuntimeWarning, stacklevel=2
            )
        self._recent.append(np.concatenate([self._xi, u, self._reference]))
        return u.copy()

    def explain(self) -> list[str]:
        """Likely reasons why the last 1,000 samples do not track, if the controller can tell, as `AutoDMAC` can."""
        n, m = self._sizes
        rows = np.reshape(self._recent, (-1, n + m + len(self._reference)))
        return self._controller.explain(*np.hsplit(rows[np.isfinite(rows[:, :n]).all(1)], [n, n + m]))

    @property
    def state(self) -> Any:
        """A copy of the controller's state. For `DMAC` it has `theta`, `P`, `q` and `K`."""
        return self._remembered().state

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the settings and the exact state as JSON. The file is replaced atomically."""
        checkpoint.write(path, self.__getstate__(), overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike, controller: Controller | None = None) -> "OnlineController":
        """Continue exactly where `save` left off.

        Args:
            path: The checkpoint.
            controller: Settings to continue with in place of the saved ones. Needed for a class of your own.
        """
        online = cls.__new__(cls)
        online.__setstate__(checkpoint.read(path, controller))
        return online

    def __getstate__(self) -> checkpoint.Checkpoint:
        u, _, samples, state = self._remembered()
        return checkpoint.Checkpoint(self._controller, *self._sizes, self._seed, int(samples), state, np.asarray(u))

    def __setstate__(self, saved: checkpoint.Checkpoint) -> None:
        OnlineController.__init__(self, saved.controller, saved.n_measured, saved.n_inputs, seed=saved.seed)
        restored = _Memory(saved.u, np.False_, np.uint32(saved.samples), saved.state)  # pyright: ignore
        for view, x in zip(self._memory, self._structure.flatten_up_to(restored), strict=True):
            view[...] = flat.bits(x)

    def _remembered(self) -> _Memory:
        return jax.tree.unflatten(self._structure, self._keys.wrapped([x.copy() for x in self._memory]))


def _fill(name: str, target: np.ndarray, value: Any, *, exact: bool = False, finite: bool = False) -> None:
    try:
        array = np.asarray(value, float).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, got {value!r}.") from None
    if len(array) != len(target) and (exact or len(array) != 1):
        raise ValueError(f"{name} must have length {len(target)}, got {len(array)}.")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {value!r}.")
    target[:] = array
