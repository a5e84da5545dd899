"""Why a loop does not track, judged from its signals and its controller's settings. `docs/diagnoses.md` has more.

Each cause is a function of the record, which gives a sentence if it finds evidence, and else None.
"""

from typing import Any

import numpy as np

from ..units import OperatingPoint
from . import demands, few, hardware, pace, reach, roughness, structure
from .record import TOLERANCE, Record
from .regression import Signal

_LONGEST = 30_000  # Samples. Older ones are left out.
_MOST_SENSORS = 16  # Of more, only the outputs are judged, and a few that are near a bound.

# A cause comes before those whose signs it can mimic: a dead time drives the input to its limit, for one.
_CAUSES = (
    hardware.stuck_sensor,
    pace.too_long,
    pace.brief_run,
    reach.set_point_past_bound,
    structure.dead_time,
    structure.scales,
    hardware.no_response,
    hardware.failed_actuator,
    hardware.noise,
    reach.rate,
    pace.too_short,
    reach.limit,
    structure.spare_sensor,
    reach.bound,
    demands.fast_reference,
    roughness.rough_actuator,
    structure.hidden_state,
    demands.disturbance,
    pace.still_settling,
)


def reasons(controller: Any, units: OperatingPoint, xi: Signal, u: Signal, reference: Signal) -> list[str]:
    """The likeliest cause of a run that does not track, or else what is seen. Nothing for a run that tracks.

    Args:
        controller: An `AutoDMAC`, for its settings.
        units: Its operating point, with the defaults filled in.
        xi: The measurements, one row for each sample.
        u: The inputs that followed them.
        reference: The reference.
    """
    xi, u, reference = (np.asarray(x, float)[-_LONGEST:] for x in (xi, u, reference))
    labels = list(map(str, range(xi.shape[1])))
    if len(labels) > _MOST_SENSORS and len(xi):
        controller, units, xi, labels = few.chosen(controller, units, xi)
    measured = np.isfinite(np.hstack([xi, u, reference])).all(1)
    if measured.sum() < 3:
        return []
    record = Record.of(controller, units, xi[measured], u[measured], reference[measured], labels)
    if record.misses.max() <= TOLERANCE:
        return []
    return [next(filter(None, (cause(record) for cause in _CAUSES)), None) or _symptom(record)]


def _symptom(record: Record) -> str:
    which = record.worst
    error = record.error[record.late] * record.y_scale[which]
    if record.lost:
        seen = f"runs away, and is {abs(error[-1]):.3g} from its set point at the end"
    elif record.one_sided:
        seen = f"stays about {abs(error.mean()):.3g} {'above' if error.mean() > 0 else 'below'} its set point"
    else:
        seen = f"swings about its set point by up to {np.abs(error).max():.3g}"
    seen += "".join(f", with input {i} at {name} = {end:g}" for i, (name, end) in record.resting.items())
    return f"Output {which} {seen}. No cause is clear from the signals."
