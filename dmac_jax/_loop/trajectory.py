"""The record of one run."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from .._arguments import checks
from .._arguments.spelling import for_printing
from .._outcomes.metrics import DESCRIPTIONS, OPTIONAL
from .._outcomes.record import Record
from .._outcomes.signals import SIGNALS, axes_of
from .._outcomes.status import Status

if TYPE_CHECKING:
    import xarray as xr


class Trajectory(Record):
    """What `simulate` returns. Row k of each signal holds its value at step k.

    Once a run fails, its remaining rows repeat the last valid one.

    Attributes:
        t: The time.
        x: The plant's state.
        xi: ξ, the sensors' readings.
        y: The outputs Cξ that should follow the reference, or ξ without C.
        r: The reference.
        u: The input.
        v: The excitation within u.
        q: The integrator state.
        theta: The model [A B] that produced u.
        K: The gain that produced u = K[ξ; q] + v. `docs/auto-method.md` says what that of `AutoDMAC` acts on.
        held: Whether the previous gain was kept for want of a stabilising design.
        status: A `Status` code; 0 is fine.
        valid_steps: The number of rows before the run was frozen.
        metrics: The metrics of `sweep` by name, NaN for a failed run.
        true_y: The output without the sensors' noise.
        tolerance: The experiment's. The run tracks if its `true_final_error` is below it.
        labels: The names, limits and bounds that its plots and files show.
        extras: The controller's own signals by name: those of its `Decision`, and any that `keep` asked for.
    """

    def plot(self, axes: Any = None) -> Any:
        """Draw the outputs, the inputs, the error and the learned model on four axes, and return them."""
        from .. import plotting

        return plotting.response(self, axes)

    def to_dataset(self) -> "xr.Dataset":
        """The signals, status and metrics of one run, with named axes."""
        import xarray as xr

        from .._outcomes.labelling import labelled

        signals = {name: getattr(self, name) for name in SIGNALS if name != "t"} | self.extras
        data = xr.Dataset(
            {
                name: (("time", *axes_of(name, signals, 1)), np.asarray(x))
                for name, x in signals.items()
                if x is not None and x.size
            }
            | {name: ((), np.asarray(x)) for name, x in {"status": self.status, **self.metrics}.items()},
            {"time": np.asarray(self.t)},
        )
        return labelled(data, self.labels.names, map(str, data))

    @for_printing
    def __repr__(self) -> str:
        if not isinstance(self.status, jax.Array | np.ndarray) or checks.is_traced(self):
            return eqx.tree_pformat(self)
        return _of_batch(self) if self.status.ndim else _of_one(self)


def _tracks(run: Trajectory) -> np.ndarray | None:
    if run.tolerance is None or "true_final_error" not in run.metrics:
        return None
    return np.asarray(run.metrics["true_final_error"] < run.tolerance)


def _of_batch(run: Trajectory) -> str:
    status, tracks = np.asarray(run.status), _tracks(run)
    groups = {str(code): status == code for code in Status}
    if tracks is not None:
        groups = {"track": tracks, "do not track": groups.pop("ok") & ~tracks} | groups
    counts = ", ".join(f"{members.sum()} {verdict}" for verdict, members in groups.items() if members.any())
    return f"Trajectory: {counts}, in a batch {status.shape} of {run.t.shape[-1]} steps"


def _of_one(run: Trajectory) -> str:
    """The verdict first, and then the metrics."""
    names, steps, tracks = run.labels.names, len(run.t), _tracks(run)

    def amount(value: Any, unit: str) -> str:
        return f"{float(value):.3g} {unit}".rstrip()

    if run.status != Status.OK:
        when = f"{run.t[run.valid_steps - 1]:.4g} {names.time}".rstrip()
        verdict = f"Trajectory: {Status(int(run.status))} at t = {when}, after {run.valid_steps} of {steps} steps"
        return f"{verdict}. {run.labels.cause}" if run.labels.cause else verdict
    verdict = f"Trajectory of {steps} steps"
    if tracks is not None:
        error, most = (
            amount(x, names.unit("final_error")) for x in (run.metrics["true_final_error"], run.tolerance)
        )
        verdict = (
            f"Trajectory: {'tracks' if tracks else 'does not track'}. Its {steps} steps end with an error of up to "
            f"{error}, and the tolerance is {most}. {run.labels.cause}"
        ).rstrip()
    described = {name: text for name, text in (DESCRIPTIONS | OPTIONAL).items() if name in run.metrics}
    values = {name: amount(run.metrics[name], names.unit(name)) for name in described}
    width = max(map(len, values.values()), default=0)
    return "\n".join([verdict, *(f"  {name:<16} {values[name]:<{width}}  {described[name]}" for name in described)])
