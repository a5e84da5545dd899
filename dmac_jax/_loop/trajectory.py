"""The record of one run."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np

from .._arguments import checks
from .._outcomes.metrics import DESCRIPTIONS, OPTIONAL
from .._outcomes.record import Record
from .._outcomes.signals import SIGNALS
from .._outcomes.status import Status

if TYPE_CHECKING:
    import xarray as xr


class Trajectory(Record):
    """What `simulate` returns. Row k of each signal holds its value at step k.

    Once a run fails, its remaining rows repeat the last valid one.

    Attributes:
        t: The time.
        x: The plant's state.
        xi: The measured state ξ.
        y: The output Cξ, or ξ without C.
        r: The reference.
        u: The input.
        v: The excitation within u.
        q: The integrator state.
        theta: The model [A B] that produced u.
        K: The gain that produced u = K[ξ; q] + v.
        held: Whether the previous gain was kept for want of a stabilising design.
        status: A `Status` code; 0 is fine.
        valid_steps: The number of rows before the run was frozen.
        metrics: The metrics of `sweep` by name, NaN for a failed run.
        true_y: The output without the sensors' noise.
    """

    def plot(self, axes: Any = None) -> Any:
        """Draw output, input, |error| and Θ on four axes, and return them."""
        from .. import plotting

        return plotting.response(self, axes)

    def to_dataset(self) -> "xr.Dataset":
        """The signals, status and metrics of one run, with named axes."""
        import xarray as xr

        signals = {name: getattr(self, name) for name in SIGNALS if name != "t"}
        return xr.Dataset(
            {
                name: (("time", *SIGNALS[name]), np.asarray(x))
                for name, x in signals.items()
                if x is not None and x.size
            }
            | {name: ((), np.asarray(x)) for name, x in {"status": self.status, **self.metrics}.items()},
            {"time": np.asarray(self.t)},
        )

    def __repr__(self) -> str:
        if not isinstance(self.status, jax.Array | np.ndarray) or checks.is_traced(self):
            return eqx.tree_pformat(self)
        steps, status = self.t.shape[-1], np.asarray(self.status)
        if status.ndim:
            counts = (f"{np.sum(status == code)} {code}" for code in Status if np.any(status == code))
            return f"Trajectory: a batch {status.shape} of {steps} steps; {', '.join(counts)}"
        if status != Status.OK:
            return f"Trajectory of {steps} steps: {Status(int(status))} at t = {self.t[self.valid_steps - 1]:.4g}"
        described = {name: text for name, text in (DESCRIPTIONS | OPTIONAL).items() if name in self.metrics}
        metrics = (f"  {name:<16} {self.metrics[name]:<9.3g} {text}" for name, text in described.items())
        return "\n".join([f"Trajectory of {steps} steps: ok", *metrics])
