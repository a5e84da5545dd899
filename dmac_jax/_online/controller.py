"""The controller for a loop that the user owns."""

import collections
import dataclasses
import functools
import os
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._arguments import checks, fingerprint
from .._arguments.functions import as_they_stand, has_users_code
from .._arguments.warn import warn
from .._control import InputLimits, OperatingPoint, crowds, questions
from .._control.frozen import Frozen, can_freeze
from .._control.interface import Controller, hook, output
from .._control.limits import rate_of
from .._control.reduction import CURE, sensors_of
from .._control.systems import model_of
from .._loop import schedule, stepping
from .._loop.experiment import Experiment, as_it_stands
from .._machine import memory, single
from .._numerics.randomness import as_seeds
from .._outcomes.names import named
from .._outcomes.status import Status
from ..plants._naming import names_of
from . import checkpoint, outage, sample
from .rest import Rest
from .stepper import Stepper

if TYPE_CHECKING:
    from .._margins import Margins
    from .._modes import Modes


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
        n_measured: The length of ξ. The default is the number of columns of C. Without C, give it.
        n_inputs: The length of u. Give it whenever there is more than one.
        seed: Fixes the excitation.
        longest_gap: For how many samples in a row the input is held without a reading. More make an `outage`.
    """

    def __init__(
        self,
        controller: Controller,
        n_measured: int | None = None,
        n_inputs: int = 1,
        *,
        seed: int = 0,
        longest_gap: int = outage.LONGEST_GAP,
    ) -> None:
        if not isinstance(controller, Controller):
            raise TypeError(f"controller must be a dmac.DMAC or another Controller, got {controller!r}.")
        if n_measured is None:
            if controller.C is None:
                raise ValueError("The controller has no C to count the sensors by, so give n_measured.")
            n_measured = controller.C.shape[1]
        n, m = checks.integer("n_measured")(n_measured), checks.integer("n_inputs")(n_inputs)
        given = as_they_stand(controller)
        controller = questions.unwrapped(given)
        numbers = (n + m) ** 2 if crowds.models_all_sensors(controller, n, m) else n + m
        memory.require(256 * numbers, f"A model of {n:,} states and {m:,} inputs", CURE)
        crowds.warn_of_crawling(controller, n, m)
        self._controller, self._sizes, self._seed = controller, (n, m), int(as_seeds("seed", seed, 0))
        _require_enough_inputs(controller, m)
        own, settings = has_users_code(controller), (controller, n, m, np.uint32(self._seed), _gap(longest_gap))
        # A user's `init` is not traced, so it may design with NumPy or SciPy.
        stream, start = sample.start(*settings) if own else single.call(sample.start, None, *settings)

        sizes = n, n if controller.C is None else len(controller.C), m, m
        self._signals = sample.Signals(*map(np.zeros, sizes))  # pyright: ignore
        self._stream, self._at_rest, self._dt = stream, np.array(start.u), _sample_time(controller)
        self._names = _names_in_log(controller)
        self._recent: collections.deque[np.ndarray] = collections.deque(maxlen=1000)
        if isinstance(given, Frozen):
            learned = self._restarted(start._replace(state=given.learned[0]), self._at_rest).state
            start = start._replace(state=learned)
        self._prepare(start, frozen=_is_frozen(given))

    @classmethod
    def after(
        cls, experiment: Experiment, seed: int = 0, *, longest_gap: int = outage.LONGEST_GAP
    ) -> "OnlineController":
        """The experiment's controller as it stands at the end of a run, with all that it has learned there.

        Call `restart` if the real plant does not start where that run ended.
        """
        experiment, identity = as_it_stands(experiment)
        plant, steps = experiment.plant, experiment.steps
        controller = hook(experiment.controller, "for_plant")(plant)
        controller = schedule.applied(experiment, "controller", controller, steps - 1, (steps - 1) * plant.dt)
        online = cls(controller, plant.n_measured, plant.n_inputs, seed=seed, longest_gap=longest_gap)
        run = experiment, np.uint32(online._seed), np.int32(steps)
        state, u, status, tracks = single.call(_learned, identity, *run)
        if status != Status.OK:
            raise ValueError(
                f"The run with seed {seed} failed ({Status(int(status))}), so there is nothing to go on from."
            )
        saved = online.__getstate__()._replace(samples=steps, state=state, u=u, actuator=None)
        if tracks:
            saved = saved._replace(rest=Rest.at(u, experiment.n_outputs))
        online._restore(saved._replace(dt=float(plant.dt), signal_names=names_of(plant).plain() or None))
        return online

    def update(self, xi: Any, reference: Any = None, *, applied: Any = None, fallback: Any = None) -> np.ndarray:
        """The input to hold until the next sample.

        Args:
            xi: This sample's measurement. If any of it is NaN or infinite, the last input is held for up to
                `longest_gap` samples, and neither transition that touches this sample is learned from. A controller
                with modes does without such a sensor instead, as long as most give numbers.
            reference: The set point, for all outputs or for each. Needed unless C is None.
            applied: The input that really acted since the last call, if not the one returned then. While
                it is held elsewhere, as in manual mode, the controller follows it.
            fallback: What another controller, or an operator, would apply now. The input goes there once a gap
                is too long to hold. Without one, or where it is NaN, it goes to where the plant last rested.
        """
        if reference is None and self._controller.C is not None:
            raise ValueError("update needs a reference, because the controller has a C.")
        stepper = self._stepper
        given, now = stepper.signals, stepper.memory
        _fill("xi", given.xi, xi, exact=True)
        _fill("reference", given.reference, 0 if reference is None else reference, finite=True)
        _fill_or_clear("applied", given.applied, applied, finite=True)
        _fill_or_clear("fallback", given.fallback, fallback, finite=False)
        was_out = bool(now.outage.active)
        stepper.advance()
        u = np.array(now.u)
        if applied is not None and self._recent:
            self._recent[-1][len(given.xi) : len(given.xi) + len(u)] = given.applied
        self._recent.append(np.concatenate([given.xi, u, given.reference]))
        if now.outage.active:
            if not was_out:  # With the number, or Python would show only the first of several.
                warn(f"An outage begins at sample {int(now.samples):,}. {self._about_outage()}", RuntimeWarning)
        elif now.refused:
            warn(
                "The controller's u or its state was not finite, so the step is discarded and the input held.",
                RuntimeWarning,
            )
        return u

    def restart(self, u: Any = None) -> None:
        """Begin a new episode on the same plant: keep what was learned, and forget the recent signals.

        Args:
            u: The input that acts at the start, which the controller takes over without a bump. The default
                is the input at rest.
        """
        start = self._at_rest.copy()
        if u is not None:
            _fill("u", start, u, finite=True)
        self._stepper.remember(self._restarted(self._stepper.remembered(), start))
        self._recent.clear()

    def freeze(self) -> None:
        """Stop learning and probing. The controller goes on with the gain that it has. The first call compiles."""
        if not can_freeze(self._controller):
            raise TypeError(
                f"{type(self._controller).__name__} has no frozen_step, so its learning cannot be stopped. Add "
                "that method: it is `step` without learning and probing."
            )
        self._prepare(self._stepper.remembered(), frozen=True)

    def unfreeze(self) -> None:
        """Learn and probe again."""
        self._prepare(self._stepper.remembered(), frozen=False)

    @property
    def frozen(self) -> bool:
        """Whether learning and probing are stopped."""
        return self._stepper.frozen

    @property
    def outage(self) -> bool:
        """Whether there has been a gap of more than `longest_gap` samples, and fewer good ones than that since."""
        return bool(self._stepper.memory.outage.active)

    def margins(self, dt: float | None = None) -> "Margins":
        """The stability margins on the learned model. They are only as good as that model.

        Args:
            dt: The sample time, if the controller does not know it. Without one, time is counted in samples.
        """
        from .._margins import of_model

        (n, m), memory = self._sizes, self._stepper.remembered()
        seen = [row[:n] for row in self._recent.copy() if np.isfinite(row[:n]).all()]
        seen += [sensors.watch.believed] if (sensors := sensors_of(memory.state)) and sensors.watch else []
        xi = np.asarray(seen[-1] if seen else hook(self._controller, "at_rest")(n, m)[0])
        signals = xi, np.asarray(output(self._controller, checks.as_array(xi))), np.asarray(memory.u)
        dt = self._dt if dt is None else float(checks.positive("dt")(dt))
        code = self._code(memory, can_freeze(self._controller))
        return of_model(self._controller, code, memory.state, signals, dt, (self._names or {}).get("time", ""))

    def modes(self, dt: float | None = None) -> "Modes":
        """The modes of the learned model, with their shares of the last 1,000 samples, and any broken sensors.

        Args:
            dt: The sample time, if the controller does not know it. Without one, time is counted in samples.
        """
        from .._modes import of_model

        n, saved = self._sizes[0], self.__getstate__()
        xi = np.reshape([row[:n] for row in self._recent.copy()], (-1, n))
        dt = self._dt if dt is None else float(checks.positive("dt")(dt))
        broken = crowds.broken_sensors(self._controller, xi)
        return of_model(model_of(self._controller, saved.state), xi, broken, dt, saved.names)

    def explain(self) -> list[str]:
        """What is wrong in the last 1,000 samples.

        Any controller names an outage. One with modes names broken sensors, and `AutoDMAC` gives likely reasons why
        it does not track.
        """
        if self.outage:
            return [self._about_outage()]
        n, m = self._sizes
        rows, broken = np.reshape(self._recent.copy(), (-1, n + m + len(self._signals.reference))), []
        saved = self.__getstate__()
        names = saved.names
        if sensors_of(saved.state):
            broken = crowds.about_broken_sensors(self._controller, rows[:, :n], names.xi)
        else:
            rows = rows[np.isfinite(rows[:, :n]).all(1)]
        reasons = hook(self._controller, "explain")(*np.hsplit(rows, [n, n + m]))
        if not has_users_code(self._controller):
            reasons = [named(each, names) for each in reasons]
        return [*broken, *reasons]

    @property
    def state(self) -> Any:
        """A copy of the controller's state. For `DMAC` it has `theta`, `P`, `q` and `K`."""
        return self._stepper.remembered().state

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the settings and the exact state as JSON. The file is replaced atomically."""
        checkpoint.write(path, self.__getstate__(), overwrite)

    @classmethod
    def load(
        cls, path: str | os.PathLike, controller: Controller | None = None, *, longest_gap: int | None = None
    ) -> "OnlineController":
        """Continue exactly where `save` left off.

        Args:
            path: The checkpoint.
            controller: Settings to continue with in place of the saved ones. Needed for a class of your own.
            longest_gap: In place of the saved one.
        """
        online, saved = cls.__new__(cls), checkpoint.read(path, controller and questions.unwrapped(controller))
        if longest_gap is not None:
            counted = saved.outage or outage.Outage.none(0)
            saved = saved._replace(outage=dataclasses.replace(counted, longest_gap=_gap(longest_gap)))
        online.__setstate__(saved._replace(frozen=saved.frozen or _is_frozen(controller)))
        return online

    def __getstate__(self) -> checkpoint.Checkpoint:
        stepper = self._stepper
        now, settings = stepper.remembered(), (self._controller, *self._sizes, self._seed)
        return checkpoint.Checkpoint(
            *(*settings, int(now.samples), now.state, np.asarray(now.u), now.actuator),
            *(stepper.frozen, self._dt, self._names, now.standstill, now.outage, now.rest),
        )

    def __reduce__(self) -> tuple:
        return object.__new__, (type(self),), checkpoint.for_pickle(self.__getstate__())

    def __setstate__(self, saved: checkpoint.Checkpoint | dict[str, Any]) -> None:
        saved = checkpoint.from_pickle(saved)
        OnlineController.__init__(self, saved.controller, saved.n_measured, saved.n_inputs, seed=saved.seed)
        self._restore(saved)

    def _restore(self, saved: checkpoint.Checkpoint) -> None:
        self._stepper.remember(saved.memory())
        self._dt, self._names = self._dt or saved.dt, saved.signal_names or self._names
        if saved.frozen:
            OnlineController.freeze(self)

    def _restarted(self, memory: sample.Memory, u: np.ndarray) -> sample.Memory:
        settings = self._controller, self._sizes[0]
        if has_users_code(self._controller):  # Like `init`, a user's `on_restart` is not traced.
            return sample.restart(*settings, *jax.device_put((memory, u)))
        return single.call(sample.restart, None, *settings, memory, u)

    def _about_outage(self) -> str:
        now = self._stepper.memory
        return outage.in_words(int(now.outage.longest_gap), bool(now.refused))

    def _code(self, memory: sample.Memory, frozen: bool) -> fingerprint.Fingerprint | None:
        if not has_users_code(self._controller):
            return None
        step = functools.partial(sample.step, frozen=frozen)
        return fingerprint.of_module(step, self._controller, self._signals, memory, self._stream)

    def _prepare(self, memory: sample.Memory, frozen: bool) -> None:
        code = self._code(memory, frozen)
        self._stepper = Stepper(self._controller, code, self._signals, memory, self._stream, frozen)


def _learned(experiment: Experiment, seed: Any, steps: Any) -> tuple:
    end = stepping.ending(experiment, seed, steps)
    return end.state, end.u, end.status, end.tracks


def _gap(longest_gap: Any) -> np.int32:
    return np.int32(checks.integer("longest_gap", 0, outage.MOST)(longest_gap))


def _is_frozen(controller: Controller | None) -> bool:
    return isinstance(controller, Frozen) and can_freeze(controller.inner)


def _sample_time(controller: Controller) -> float | None:
    known = questions.sample_time(controller)
    return None if known is None else float(known)


def _names_in_log(controller: Controller) -> dict[str, Any] | None:
    """Those of the log that seeded the model."""
    names = questions.from_log(controller, "model_names")
    return names and dict(zip(("xi", "u", "time"), names, strict=True))


def _require_enough_inputs(controller: Controller, n_inputs: int) -> None:
    """There is no plant to count the inputs of, so the likely mistake is a forgotten `n_inputs`."""
    if n_inputs > 1 or has_users_code(controller):
        return
    limits, units = (
        getattr(controller, "limits", InputLimits()),
        getattr(controller, "operating_point", OperatingPoint()),
    )
    settings = limits.u_min, limits.u_max, rate_of(limits), units.u_offset, units.u_scale
    sizes = [1 if controller.C is None else len(controller.C), *(x.size for x in settings if x is not None)]
    if (needed := max(sizes)) > 1:
        raise ValueError(
            f"This controller is set up for at least {needed} inputs, and n_inputs is 1 unless given. "
            f"Pass the plant's number of inputs, as in OnlineController(controller, n_inputs={needed})."
        )


def _fill(name: str, target: Any, value: Any, *, exact: bool = False, finite: bool = False) -> None:
    try:
        array = np.asarray(value, float).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, got {value!r}.") from None
    if len(array) != len(target) and (exact or len(array) != 1):
        raise ValueError(f"{name} must have length {len(target)}, got {len(array)}.")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {value!r}.")
    target[:] = array


def _fill_or_clear(name: str, target: Any, value: Any, finite: bool) -> None:
    if value is None:
        target.fill(np.nan)
    else:
        _fill(name, target, value, finite=finite)
