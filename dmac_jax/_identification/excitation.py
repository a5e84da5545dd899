"""Whether the inputs of a log move in a way that can tell what they do, and whether they answer the sensors."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from .._estimation import batch
from .armax import Joint, Records, liveliest, triangle

Columns = Float[np.ndarray, "rows count"]

_ROWS, _MOST_SENSORS = 10_000, 8
_OWN_LAGS, _SENSOR_LAGS = 10, 4
_ALIKE = 1e-3  # An input is ganged to others if they leave less than this share of its variance,
_PURE = 1e-2  # and a sine if that does.
_EXACT, _FEWEST_MOVES = 1e-12, 15
_FOLLOWS = 0.7  # A controller explains each of its moves to within so many of their standard deviations.
_SURE = 15.0  # A term is no chance if it cuts the squared errors by so many times their variance.
# An unseen feedback lets a direct term cut the log variance by less: on a smooth input, and on a rough one.
_TOLLS = 0.15, 0.04
_FOLLOWER = "{} follows from the sensors alone, as under a controller at one set point"
_CURE = "Record with changes of the set point, or add steps or a dither of its own to each input."


class Feedback(NamedTuple):
    is_present: bool
    # For each input, by how much a direct term must cut the log variance of the errors. Under feedback it would fit
    # the controller, and a faint feedback may go unseen, unless the input mostly stands still.
    tolls: list[float]


def undetermined(cause: str, cure: str = _CURE) -> ValueError:
    return ValueError(f"The log does not determine the model, because {cause}. {cure}")


def _least_direction(signals: Columns) -> tuple[float, np.ndarray]:
    R = np.linalg.qr(np.vstack([signals, np.zeros((signals.shape[1],) * 2)]), "r")
    _, singular, directions = np.linalg.svd(R / np.maximum(np.linalg.norm(R, axis=0), 1e-300))
    return float(singular[-1]), directions[-1]


def independence(signals: Columns) -> float:
    """The least eigenvalue of their Gram matrix, with each scaled to unit length."""
    return _least_direction(signals)[0] ** 2


def of_signals(records: Records, is_centred: bool, names: Sequence[str]) -> None:
    """Refuses signals that never move, or move exactly in step."""
    records = liveliest(records, 10 * _ROWS).bridged
    signals = np.c_[records.y, records.u]
    size, direction = _least_direction(signals - signals[0] * is_centred)
    if size >= 1e-7:
        return
    idle = [name for name, share in zip(names, direction, strict=True) if abs(share) > 0.01]
    if len(idle) > 8:
        raise ValueError(
            f"{len(idle):,} of the signals move in step, as sensors of a few modes do. Set modes='auto'."
        )
    if len(idle) > 1:
        raise undetermined(f"{' and '.join(idle)} move in step")
    if names.index(idle[0]) < records.y.shape[1]:
        raise undetermined(f"{idle[0]} never changes", "Leave it out, or record while it moves.")
    step_test = "For a step test whose signals were all zero before it, set about='zero'."
    raise undetermined(f"{idle[0]} never changes", f"Record with independent excitation. {step_test}")


def of_inputs(records: Records, names: Sequence[str], count: int) -> Feedback:
    """Refuses an input that has no movement of its own: a copy of others, a sine, or a controller's answer.

    Those after the first `count` are measured disturbances, which may be as they like, apart from being copies.
    """
    records = liveliest(records, _ROWS).bridged
    for j, name in enumerate(names):
        _require_apart(records.u, j, names)
        if j < count and _is_sine(records, records.u[:, j]):
            raise undetermined(
                f"{name} is a single sine, which shows the plant at one frequency alone",
                "Record steps, a random signal or a sweep.",
            )
    found = [_answers(records, j, name) for j, name in enumerate(names[:count])]
    moves = np.diff(records.u[:, :count], axis=0)
    is_busy, is_smooth = (moves != 0).mean(0) > 0.3, moves.var(0) < 0.5 * records.u[:, :count].var(0)
    return Feedback(any(found), np.where(found, np.inf, is_busy * np.where(is_smooth, *_TOLLS)).tolist())


def require_plant(joint: Joint, records: Records, names: Sequence[str], tolls: Sequence[float]) -> None:
    """Refuses a model that is a PID turned round: it answers at once, never rings, and has no lasting gain."""
    if not joint.B[0].any() or joint.rings:
        return
    lasting = np.abs(np.linalg.lstsq(joint.A.sum(0), joint.B.sum(0))[0])
    is_smooth = np.diff(records.u, axis=0).var(0) < records.u.var(0)  # A test signal for a filter seldom is.
    for j in np.flatnonzero(
        (lasting < 0.1 * np.abs(joint.B[0])).any(0) & is_smooth & (np.array(tolls) > 0)
    ).tolist():
        raise undetermined(_FOLLOWER.format(names[j]))


def _left(regressors: Columns, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What least squares with a constant leaves of the target, and the coefficients."""
    regressors, target = regressors - regressors.mean(0), target - target.mean()
    theta = batch.solve(regressors, target[:, None])[0]
    return target - regressors @ theta, theta


def _require_apart(u: Columns, j: int, names: Sequence[str]) -> None:
    left, theta = _left(u[:, :j], u[:, j])
    if left.var() < _ALIKE * u[:, j].var():
        others = [names[i] for i in range(j) if abs(theta[i]) * u[:, i].std() > 0.05 * u[:, j].std()]
        cure = "Move them apart in a recording, or name only one of them, which then stands for all."
        raise undetermined(f"{' and '.join([*others, names[j]])} move in step", cure)


def _is_sine(records: Records, u: np.ndarray) -> bool:
    """In a sine, each value is the same share of the sum of those at any equal distance before and after it."""
    longest = int(records.lengths.argmax())
    own = u[records.starts[longest] :][: records.lengths[longest]]
    if len(own) < 20 or own.var() < 0.1 * u.var() or (cycles := 1 + np.abs(np.fft.rfft(own))[1:].argmax()) < 2:
        return False
    for apart in {max(round(len(own) / cycles * share), 1) for share in (0.16, 0.37)} | {2}:
        late = np.flatnonzero(records.age >= 2 * apart)
        if _left(u[late - apart, None], u[late] + u[late - 2 * apart])[0].var() > 3 * _PURE * u.var():
            return False
    return True


def _answers(records: Records, j: int, name: str) -> bool:
    """Whether earlier readings help to foretell the input (Granger's test). Refuses one that does nothing else."""
    p, m = min(records.y.shape[1], _MOST_SENSORS), records.u.shape[1]
    depth = min(_OWN_LAGS, records.lengths.max() // (4 * (m + p)))
    late, reach = records.age >= depth, min(_SENSOR_LAGS, depth)
    if depth < 2 or late.sum() < 3 * depth * (m + p):
        return False
    # By lag, signal and row.
    u = np.stack([records.earlier(each, range(depth + 1)) for each in records.u.T], 1)[..., late]
    y = np.stack([records.earlier(each, range(reach + 1)) for each in records.y.T[:p]], 1)[..., late]
    columns = np.concatenate([*u[1:], *y[1:], y[0], u[:1, j]]).T

    def misfits(rows: Columns) -> np.ndarray:
        """The log variance left by the inputs' past, by that of the readings too, and with the present readings."""
        ridge = 1e-9 * len(rows) ** 0.5 * np.eye(rows.shape[1] - 1, rows.shape[1])
        left = np.cumsum(triangle(np.vstack([rows - rows.mean(0), ridge]).T)[::-1, -1] ** 2)[::-1]
        return np.log(left[[depth * m, depth * m + reach * p, -1]] / len(rows) + _EXACT)

    # The few leaps that changes of the set point cause would drown the answers to noise.
    moves = np.abs(u[0, j] - u[1, j])
    calm = columns[moves <= np.quantile(moves, 0.97)]
    in_all, in_calm = misfits(columns), misfits(calm)
    # A single blow has too few large values to tell anything by.
    is_spread = (moves**2).sum() ** 2 > _FEWEST_MOVES * (moves**4).sum()
    gained = max((in_all[0] - in_all[1]) * is_spread, in_calm[0] - in_calm[1])
    is_significant = len(calm) * gained > (reach * p + 1) * np.log(len(calm)) / 2 + 10

    def is_law() -> bool:
        """Whether any law of low order gives the input."""
        left = _left(np.concatenate([*u[1:3], *y[:3]]).T, u[0, j])[0]
        return bool(np.abs(left).max() < _FOLLOWS * np.exp(in_all[0] / 2) and left.var() < 2 * np.exp(in_all[2]))

    pids = [pid for i in range(p) if (pid := _as_pid(u[:, j], y[:, i]))]
    if (is_significant and in_all[2] < in_all[0] - 2 and is_law()) or any(pid == "alone" for pid in pids):
        raise undetermined(_FOLLOWER.format(name))
    # Noise on a logged input also lets the readings tell of it, but far less than a direct term does.
    return bool(pids or (is_significant and in_all[0] - in_all[1] > 0.03 * (in_all[1] - in_all[2])))


def _as_pid(
    u: Float[np.ndarray, "lags rows"], y: Float[np.ndarray, "fewer rows"]
) -> Literal["alone", "mostly"] | None:
    """Whether the input's moves are those of a PID on this sensor: all of them, or all but leaps and limits."""
    moves, is_free = u[0] - u[1], ((u[:3] > u.min()) & (u[:3] < u.max())).all(0)
    rows = is_free & (np.abs(moves) <= np.quantile(np.abs(moves), 0.97))
    if len(y) < 3 or rows.sum() < 5 * len(u) or not moves[rows].any():
        return None
    terms = np.array([y[0], y[0] - y[1], y[1] - y[2]]).T
    (left, gains), by_itself = _left(terms[rows], moves[rows]), _left(u[1:, rows].T, moves[rows])[0].var()
    by_all = _left(np.concatenate([u[1:], y]).T[rows], moves[rows])[0].var()
    integrates = left.var() < (1 - _SURE / rows.sum()) * _left(terms[rows, 1:], moves[rows])[0].var()
    if not (
        integrates and gains[0] * gains[:2].sum() > 0 and left.var() < min(0.4 * by_itself, 3 * by_all + _EXACT)
    ):
        return None
    leaps = np.abs(moves - terms @ gains - (moves - terms @ gains)[rows].mean()).max()
    return "alone" if left.var() < 0.2 * by_itself and leaps < 5 * left.std() + 0.1 * by_itself**0.5 else "mostly"
