"""An actuator that does not follow small commands: play, stiction and coarse steps."""

import numpy as np
from jaxtyping import Float

from .record import Record
from .regression import Signal, curved, everything, left_over, past, regular

Command = Float[np.ndarray, " steps"]

_EDGES = (0, 1, 2, 3, 4, 6, 9, 14)
_CLEAR = 0.25  # The log of the factor by which a fault must cut the squared residuals.


def rough_actuator(record: Record) -> str | None:
    """The record is fitted clearly better by a command that has passed through such a fault."""
    s, a = record.s[record.near][-2000:], record.a[record.near][-2000:]
    if len(s) < 200:
        return None
    widths, late = np.geomspace(0.02, 0.7, 20), slice(len(s) // 2, None)
    for which, command in enumerate(a.T):
        known = np.hstack([everything(np.hstack([s, np.delete(a, which, 1)]), len(_EDGES) - 1), curved(s)])
        dragged = _gains(s, known, command, _dragged(command, widths))
        stepped = _gains(s[late], known[late], command[late], _stepped(s[late], known[late], command[late]))
        if max(dragged.max(), stepped.max()) > _CLEAR:  # In a steady cycle the three look alike.
            return f"The actuator of input {which} ignores small moves: it sticks, has play, or has coarse steps."
    return None


def _dragged(command: Command, widths: np.ndarray) -> Signal:
    """What would act through play, and through stiction, of each width."""
    acting = np.empty((len(command), 2, len(widths)))
    loose = sticky = np.full(len(widths), command[0])
    for k, now in enumerate(command):
        acting[k, 0] = loose = np.minimum(np.maximum(loose, now - widths), now + widths)
        acting[k, 1] = sticky = np.where(np.abs(now - sticky) > widths, now, sticky)
    return acting.reshape(len(command), -1)


def _stepped(s: Signal, known: Signal, command: Command) -> Signal:
    """What would act through steps of many sizes, all with an edge where the record shows one best."""
    edges, linear = np.quantile(command, np.linspace(0.02, 0.98, 40)), past(command[:, None], _EDGES)
    edge = edges[_gains(s, np.hstack([known, linear]), command, 1.0 * (command[:, None] > edges)).argmax()]
    return np.floor((command[:, None] - edge) / np.geomspace(0.05, 1.5, 40))


def _gains(s: Signal, known: Signal, command: Command, candidates: Signal) -> Float[np.ndarray, " candidates"]:
    """The log of the factor by which each candidate, in the command's place, cuts the squared residuals."""
    target, inputs = left_over(s, past(np.column_stack([command, candidates]), _EDGES), known)
    phi = inputs.reshape(len(inputs), len(_EDGES) - 1, -1).T
    moments = phi @ target
    explained = (moments * np.linalg.solve(regular(phi @ phi.mT), moments)).sum(1)
    costs = np.log(np.maximum((target**2).sum(0) - explained, 1e-14)).sum(1)
    return costs[0] - costs[1:]
