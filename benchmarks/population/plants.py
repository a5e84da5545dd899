"""Random plants, each with a task. Time is in samples, and the controller is told that every scale is 1."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, signal


class Family(NamedTuple):
    """Draws of one shape, which share a compiled kernel."""

    sensors: int
    inputs: int
    outputs: int  # With none, the task is to calm all the sensors.
    order: int  # Of each input's chain, at most, or of the whole field.
    steps: int
    pace: tuple[float, float]  # The range of the main time constant.
    whole: bool = False  # Whether the controller is told that the sensors see the whole state.
    dead_time: int = 0
    kind: str = "chains"
    untold: int = 0  # The most dead time that comes besides, of which the controller is not told.
    rests: bool = False  # Whether the set point stands still for long, and the worst excursion from it counts.

    @property
    def line(self):
        """How many earlier inputs may be on their way. Any actuator may be a sample late."""
        return self.dead_time + self.untold + 1

    @property
    def states(self):
        return self.order * (self.inputs if self.kind in ("chains", "dose", "balance") else 1)


FAMILIES = {
    "first order": Family(1, 1, 1, 1, 400, (0.5, 30), whole=True),
    "second order": Family(2, 1, 1, 2, 600, (1, 30), whole=True),
    "fourth order": Family(4, 1, 1, 4, 1000, (5, 30), whole=True),
    "balancing": Family(4, 1, 1, 4, 1000, (5, 20), whole=True, kind="balance"),
    "hidden lag": Family(2, 1, 1, 3, 600, (4, 30), whole=True),
    "two of three": Family(2, 1, 1, 3, 700, (3, 30)),
    "one sensor": Family(1, 1, 1, 3, 800, (2, 25)),
    "short, one sensor": Family(1, 1, 1, 2, 150, (0.8, 10)),
    "short, spare input": Family(4, 2, 1, 2, 100, (0.8, 8), whole=True),
    "short, two outputs": Family(4, 2, 2, 2, 100, (1, 6), whole=True),
    "spare sensor": Family(3, 1, 1, 2, 800, (2, 30), whole=True),
    "dead time": Family(1, 1, 1, 2, 800, (3, 40), dead_time=8),
    "late dose": Family(1, 1, 1, 3, 300, (3, 15), dead_time=6, kind="dose"),
    "two by two": Family(2, 2, 2, 2, 800, (1.5, 25)),
    "three inputs": Family(6, 3, 2, 2, 400, (1.5, 20), whole=True),
    "nine states": Family(9, 3, 2, 3, 300, (3, 12), whole=True),
    "fast, one sensor": Family(1, 1, 1, 2, 10_000, (50, 1000)),
    "fast, whole state": Family(2, 1, 1, 2, 10_000, (50, 1000), whole=True),
    "twelve lags": Family(12, 2, 2, 12, 400, (4, 25), whole=True, kind="field"),
    "structure": Family(30, 1, 1, 10, 1000, (8, 25), kind="structure"),
    "shaking structure": Family(24, 3, 0, 24, 1000, (6, 16), kind="structure"),
    "unstable flow": Family(32, 3, 0, 16, 600, (5, 25), whole=True, kind="field"),
    "hundred sensors": Family(100, 8, 4, 20, 400, (4, 25), whole=True, kind="field"),
    "untold dead time": Family(1, 1, 1, 2, 1500, (15, 100), untold=10),
    "untold, whole state": Family(2, 1, 1, 2, 1500, (15, 100), whole=True, untold=6),
    "rest, one sensor": Family(1, 1, 1, 3, 50_000, (2, 25), rests=True),
    "rest, whole state": Family(4, 1, 1, 4, 50_000, (5, 30), whole=True, rests=True),
    "rest, two by two": Family(2, 2, 2, 2, 50_000, (1.5, 25), rests=True),
}


class Draw(NamedTuple):
    """x⁺ = Ax + B·(u, delayed, bent and disturbed) + warp·tanh²(Wx), and ξ = Cx − zero. The first sensors are
    tracked.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    x0: np.ndarray
    delay: np.ndarray  # Of each input. It may be more than the controller is told.
    zero: np.ndarray
    W: np.ndarray  # Directions in the state, one for each input.
    warp: np.ndarray
    bend: float  # Along its direction, an input's gain changes by up to e to this power, either way.
    change: float  # It changes by this factor halfway through the run.
    size: float  # The true scale of the readings.
    noise: float
    step: float  # The readings are rounded to multiples of this.
    limits: np.ndarray  # The lowest inputs and the highest. At rest they are 0.
    rate: float  # The most that an input can move in a sample.
    fences: np.ndarray  # The episode ends when an output leaves these,
    reach: float  # or any other sensor goes this far.
    reference: np.ndarray
    disturbance: np.ndarray
    stray: np.ndarray  # What the last sensor shows besides.
    pace: float
    label: str


_NOISES = (1e-6, 1e-4), (0.001, 0.01), (0.01, 0.1), (0.1, 0.33)


def draw(family, random):
    def spread(low, high, size=None):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    n, m, p, _, steps, *_ = family
    pace, size = spread(*family.pace), spread(0.3, 3)
    A, B, C, label = {"field": _field, "structure": _structure}.get(family.kind, _chains)(family, random, spread)
    whole = linalg.expm(np.block([[A, B], [np.zeros((m, len(A) + m))]]) / pace)
    A, B = whole[: len(A), : len(A)], whole[: len(A), len(A) :]

    reference, is_dose = _reference(family, pace, random), family.kind == "dose"
    is_steady = np.abs(np.linalg.eigvals(A)).max() < 1 - 1e-9
    need = (
        spread(0.08, 0.7) if is_steady else spread(0.05, 0.3)
    )  # The share of the input's range that a step takes.
    need /= 3 if random.random() < 0.15 else 1
    B, limits = B / need, np.array([[-1.0], [1.0]]).repeat(m, 1)
    if is_dose:
        reference, limits = np.abs(reference[:1]) * np.ones_like(reference), limits + 1
    elif (chance := random.random()) < 0.15:
        limits *= np.inf
    elif chance < 0.5:
        limits += random.uniform(-0.6, 0.6, m) * (1 - need)

    fences = np.array([-np.inf, np.inf])
    if p and not family.rests and (is_dose or random.random() < 0.5):
        gaps = np.array([-spread(0.5, 2), spread(0.15, 1)])  # The nearer one lies beyond the first set point.
        fences = np.array([min(reference.min(), 0), max(reference.max(), 0)])
        fences += gaps if reference[0, 0] > 0 else -gaps[::-1]
    noise = spread(*_NOISES[random.choice(4, p=[0.3, 0.42, 0.2, 0.08])])
    tones = np.sin(np.arange(steps)[:, None] / spread(1, 5, 2) / pace)  # As from a machine, or the weather.
    loads = _coloured(random, (steps, m), pace * spread(0.5, 20), smooth=random.random() < 0.3)
    loads = (loads if random.random() < 0.75 else tones[:, :1] + 0 * loads) * need * spread(0.01, 0.4)
    loads *= random.random() < 0.55
    if p and not is_dose:  # The input at rest may hold nothing still, and a load may come later.
        for start, chance, most in ((0, 0.4, min(1.5 * need, 0.5)), (steps // 2, 0.25, 0.6 * need)):
            loads[start:] += random.uniform(-most, most, m) * (random.random() < chance)
    change = spread(0.4, 4) if random.random() < 0.3 else 1.0
    if is_steady and not is_dose and steps > 30 * pace and np.isinf(fences[0]) and random.random() < 0.15:
        change = -1.0
    x0 = random.normal(size=len(A)) * (not p or random.random() < 0.3) * spread(0.3, 1) / _ranks(family, len(A))
    x0 *= 0.15 if p and (is_dose or random.random() < 0.4) else 1
    zero = size * C @ x0 * bool(p)  # The operating point is the first reading, at rest or not.
    W = random.normal(size=(m, len(A))) / len(A) ** 0.5 + np.eye(m, len(A)) / 2
    is_bent = random.random() < 0.55
    warp = random.normal(size=(len(A), m)) * spread(0.05, 0.5) / pace / m**0.5 / _ranks(family, len(A))[:, None]
    warp *= is_bent and family.kind in ("chains", "field") and random.random() < 0.6
    stray = tones @ [1, 0.5] if random.random() < 0.5 else _coloured(random, (steps,), spread(10, 100), smooth=True)
    if not p and random.random() < 0.5:
        loads += tones @ random.uniform(-0.2, 0.2, (2, m))
    has_stray = family.kind == "chains" and n > family.states
    return Draw(
        A,
        B,
        size * C,
        x0,
        random.integers(0, family.line, m) + (pace > 4 and random.random() < 0.25),
        zero,
        W,
        warp,
        random.uniform(0.1, 1) * is_bent,
        change,
        size,
        size * noise,
        size * (spread(0.002, 0.03) if random.random() < (0.5 if family.rests else 0.15) else 1e-9),
        limits,
        need * spread(1, 10) / pace if random.random() < 0.15 else 1e3,
        size * fences,
        size * (spread(2, 6) if p and np.isfinite(fences[0]) else 1e3),
        size * reference,
        loads,
        has_stray * stray,
        pace,
        label,
    )


def _ranks(family, states):
    """The higher modes of a structure or a field start smaller."""
    return 1 + np.arange(states) // 2 * (family.kind in ("field", "structure"))


def _chains(family, random, spread):
    """A chain for each input, with the inputs and the outputs mixed. Time is in units of the pace."""
    n, m, _, order, *_ = family
    parts = [_chain(family, random, spread) for _ in range(m)]
    A, B, outputs = (linalg.block_diag(*(part[i] for part in parts)) for i in range(3))
    if m > 1:
        drives = np.kron(np.tri(m, k=-1), np.ones((order, order))) * (random.random(A.shape) < 0.3)
        A = A + 0.4 * random.normal(size=A.shape) * drives
        B = B @ (np.eye(m) + 0.3 * random.normal(size=(m, m)))[random.permutation(m)].T
        outputs = (np.eye(m) + 0.3 * random.normal(size=(m, m))) @ outputs
    B = B * (1 if family.kind == "dose" else random.choice([-1, 1], m))
    others = np.delete(np.eye(m * order), np.arange(m) * order, 0) * spread(0.25, 3, (m * order - m, 1))
    return A, B, np.vstack([outputs, others, np.zeros((n, m * order))])[:n], " + ".join(part[3] for part in parts)


def _chain(family, random, spread):
    """Sections in series, with the last one's output first in the state."""

    def pair(frequency, damping):
        return [[0, frequency], [-frequency, -2 * damping * frequency]], [0, frequency]

    sections = {
        "lag": lambda w: ([[-w]], [w]),
        "integrator": lambda w: ([[0]], [w / 2]),
        "unstable": lambda w: ([[w / 2]], [w / 2]),
        "resonance": lambda w: pair(w * spread(1, 2), spread(0.01, 0.5)),
        "flutter": lambda w: pair(w * spread(0.7, 2), -spread(0.03, 0.4)),
        "free mass": lambda w: ([[0, w], [0, 0]], [0, w / 2]),
        "pendulum": lambda w: ([[0, w / 2], [w / 2, 0]], [0, w / 2]),
        "balanced on a cart": lambda w: (
            linalg.block_diag([[0, w * spread(0.1, 0.5)], [0, 0]], [[0, w], [w, 0]]),
            [0, w * spread(0.2, 1), 0, -w * spread(1, 4)],
        ),
    }
    odds = np.array([5, 1.5, 0.8, 2, 0.7, 0.7, 0.6, 0]) * (np.array([1, 1, 1, 2, 2, 2, 2, 4]) <= family.order)
    odds = np.eye(len(odds))[-1] if family.kind == "balance" else odds
    first = str(random.choice(list(sections), p=odds / odds.sum()))
    A, B = (np.array(x, float) for x in sections["lag" if family.kind == "dose" else first](1.0))
    names = [first]
    if family.kind == "dose":  # It hardly leaks away.
        A, B, names = A * (leak := spread(0.03, 0.3)), B * leak**0.5, ["dose"]
    while len(A) < family.order:
        name = "resonance" if len(A) + 2 <= family.order and random.random() < 0.3 else "lag"
        speed = spread(1, 6) if family.whole or random.random() < 0.6 else 100
        more, into = (np.array(x, float) for x in sections[name if speed < 100 else "lag"](speed))
        A = np.block([[A, np.outer(B, np.eye(len(more))[0])], [np.zeros((len(more), len(A))), more]])
        B, names = np.r_[np.zeros(len(B)), into], names + [name] * bool(speed < 100)
    output = np.eye(len(A))[0]
    if not B[0] and family.kind != "dose" and random.random() < 0.25:  # y = x₁ − lead·ẋ₁
        output, names = output - spread(0.1, 0.8) * A[0], [*names, "inverse response"]
    elif not B[0] and family.kind == "chains" and random.random() < 0.3:  # The output also feels the actuator.
        output, names = output + spread(0.3, 2) * (B != 0) * np.sign(B), [*names, "lead"]
    return A, B[:, None], output[None], ", ".join(names)


def _shapes(places, count):
    return np.sin(np.pi * np.outer(places, np.arange(1, count + 1)))


def _placed(family, random, count):
    """The shapes at the actuators and at the sensors. The tracked sensors are near actuators."""
    n, m, p, *_ = family
    actuators = (np.arange(m) + random.uniform(0.2, 0.8, m)) / m
    tracked = actuators[np.arange(p) * m // max(p, 1)] + random.uniform(-0.3, 0.3, p) / m
    return _shapes(actuators, count).T, _shapes(np.r_[tracked, (np.arange(n - p) + 0.5) / (n - p)], count)


def _normalised(A, B, C, p):
    """B, such that inputs of about 1 hold the outputs at 1."""
    return B / np.median(np.abs(C[:p] @ np.linalg.solve(A, B)).sum(1)) if p else B


def _field(family, random, spread):
    """Diffusion with some transport. Where the task is to calm it, its slowest modes grow."""
    k = np.arange(1, family.order + 1)
    pushes, C = _placed(family, random, family.order)
    carried = np.eye(len(k), k=1) * k
    A = spread(0.1, 2) * (carried - carried.T) / 2 - np.diag(1 + spread(0.1, 1) * (k**2 - 1))
    if not family.outputs:
        A += (spread(0.05, 2) - np.linalg.eigvals(A).real.max()) * np.eye(len(k))
    return A, _normalised(A, pushes * np.exp(-0.01 * k**2)[:, None], C, family.outputs), C, "field"


def _structure(family, random, spread):
    """Lightly damped modes, of which the sensors see only the displacements."""
    k = np.arange(1, family.order // 2 + 1)
    frequencies, damping = k ** random.uniform(1, 1.7 if family.outputs else 1.1), spread(0.0005, 0.03)
    pushes, seen = _placed(family, random, len(k))
    A = linalg.block_diag(*([[0, w], [-w, -2 * damping * w]] for w in frequencies))
    B, C = np.kron(pushes / frequencies[:, None], [[0], [1]]), np.kron(seen, [1, 0])
    return A, _normalised(A, B, C, family.outputs) * (1 if family.outputs else 0.2), C, "structure"


def _reference(family, pace, random):
    """One step, two, or a step and then a wandering."""
    steps, p = family.steps, family.outputs
    first, second = random.uniform(0.4, 1, p) * random.choice([-1, 1], p), random.uniform(-1, 1, p)
    late = (np.arange(steps) >= steps // 2)[:, None]
    if (chance := random.random()) < 0.3 or steps < 15 * pace:
        return first + 0 * late
    if chance < 0.75 or family.rests:
        return np.where(late, second, first)
    return first + 0.3 * _coloured(random, (steps, p), pace * random.uniform(3, 10), smooth=chance < 0.9)


def _coloured(random, shape, memory, smooth=False):
    """Noise of about unit size, which starts from 0 and lasts about `memory` samples."""
    kept = np.exp(-1 / memory)
    once = signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=shape), axis=0)
    return signal.lfilter([np.sqrt(2) * (1 - kept)], [1, -kept], once, axis=0) if smooth else once
