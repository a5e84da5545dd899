"""How right `identify` is on drawn logs, and how fast beside nfoursid.

python benchmarks/identification.py [accuracy] [speed] [first] [long]

nfoursid needs its order, so it is timed twice: told an order, and choosing one of 1 to 8 by a free run over the
last 30% of the log. Only the second does the same job.
"""

import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import timing
from scipy import signal

import dmac_jax as dmac

FIRST_SEED = 50_000


def spread(rng, low, high):
    return low * (high / low) ** rng.random()


def steps(rng, rows, hold):
    return rng.normal(size=rows)[np.cumsum(rng.random(rows) < 1 / hold)]


def sampled(numerator, denominator, late=0):
    b, a, _ = signal.cont2discrete((numerator, denominator), 1)
    return np.r_[np.zeros(late), b[0]], a


def process(rng):
    """One to three lags with a gain of 1, half of them behind a dead time."""
    lags = spread(rng, 5, 40) * np.cumprod([1, *rng.uniform(0.1, 0.6, rng.integers(3))])
    late = int(rng.integers(1, 15) * rng.integers(2))
    return sampled([1 / lags.prod()], np.poly(-1 / lags), late), lags[0], late


def noise(rng, like, low, high):
    return spread(rng, low, high) * like.std(0) * rng.normal(size=like.shape)


def open_loop(rng, rows, drift=0):
    plant, lag, _ = process(rng)
    y = signal.lfilter(*plant, u := steps(rng, rows, lag))
    walk = rng.normal(size=rows).cumsum()
    return u, y + noise(rng, y, 0.01, 0.2) + drift * rng.random() * y.std() * walk / walk.std(), [[plant]]


def under_a_pi(rng, rows):
    (b, a), lag, late = process(rng)
    top, bottom = 0.4 * lag / (late + lag / 2) * np.array([1 + 1 / (1.5 * lag), -1]), [1, -1]
    loop = np.polynomial.polynomial.polyadd(np.convolve(a, bottom), np.convolve(b, top))
    seen = (reference := steps(rng, rows, rows / 8)) - (error := spread(rng, 0.003, 0.03) * rng.normal(size=rows))
    y = error + signal.lfilter(np.convolve(b, top), loop, seen)
    y += signal.lfilter(np.convolve(b, bottom), loop, 0.2 * steps(rng, rows, rows / 3))
    return signal.lfilter(top, bottom, reference - y), y, [[(b, a)]]


def responses(paths, u):
    return np.transpose(
        [sum(signal.lfilter(*path, each) for path, each in zip(row, u.T, strict=True)) for row in paths]
    )


def two_by_two(rng, rows):
    gains = rng.uniform(0.4, 1, (2, 2)) * [[1, -0.6], [0.6, 1]]
    paths = [[sampled([k], [rng.uniform(5, 25), 1], rng.integers(10)) for k in row] for row in gains]
    y = responses(paths, u := np.transpose([steps(rng, rows, 15) for _ in paths]))
    return u, y + noise(rng, y, 0.01, 0.1), paths


def accelerometer(rng, rows):
    b, a = [0], [1]
    for rate in np.geomspace(0.2, 1.6, rng.integers(2, 4)) * rng.uniform(0.8, 1.2):
        top, bottom = sampled([rng.uniform(0.3, 1), 0, 0], [1, 2 * spread(rng, 0.005, 0.03) * rate, rate**2])
        b, a = np.convolve(b, bottom) + np.convolve(top, a), np.convolve(a, bottom)
    y = signal.lfilter(b, a, u := rng.normal(size=rows))
    return u, y + noise(rng, y, 0.01, 0.2), [[(b, a)]]


KINDS = {
    "noisy sensor": open_loop,
    "drifting sensor": lambda rng, rows: open_loop(rng, rows, drift=1),
    "under a PI, with loads": under_a_pi,
    "two by two": two_by_two,
    "accelerometer": accelerometer,
}


def drawn(kind, seed, rows=None):
    rng = np.random.default_rng(seed)
    u, y, paths = KINDS[kind](rng, rows or round(spread(rng, 300, 3000)))
    return {"y": y.reshape(len(y), -1), "u": u.reshape(len(u), -1)}, paths


def step_error(fit, paths):
    units = [np.tile(unit, (150, 1)) for unit in np.eye(len(paths[0]))]

    def found(u):
        u = fit.u_offset + np.vstack([0 * u[:1], u])
        return (fit.predict({"y": np.full((len(u), len(paths)), np.nan), "u": u}) - fit.xi_offset)[1:]

    true = np.array([responses(paths, u) for u in units])
    return np.linalg.norm([found(u) - found(0 * u) for u in units] - true) / np.linalg.norm(true)


def accuracy():
    """The step response's error, and how often the gain's interval holds the gain, on 200 logs of each kind."""
    rows = []
    for kind in KINDS:
        for seed in range(FIRST_SEED, FIRST_SEED + 200):
            log, paths = drawn(kind, seed)
            gain, row = np.array([[b.sum() / a.sum() for b, a in each] for each in paths]), {"kind": kind}
            for name, options in {
                "default": {},
                "least squares": {"method": "least_squares", "history": 4},
            }.items():
                try:
                    row[name] = step_error(fit := dmac.identify(log, "y", "u", **options), paths)
                except ValueError:
                    row[name] = np.inf
                    continue
                if not options:
                    row["covered"] = np.mean((fit.gain_interval[0] <= gain) & (gain <= fit.gain_interval[1]))
            rows.append(row | {"over 30%": row["default"] > 0.3})
    columns = {"default": "median", "over 30%": "mean", "covered": "mean", "least squares": "median"}
    print(pd.DataFrame(rows).groupby("kind", sort=False).agg(columns).map("{:.1%}".format))


def subspace(log, orders):
    from nfoursid.nfoursid import NFourSID

    u, y = ((each - each.mean(0)) / each.std(0) for each in (log["u"], log["y"]))
    frame, m = pd.DataFrame(np.c_[u, y]).rename(columns=str), u.shape[1]

    def prepared(rows):
        found = NFourSID(rows, list(frame.columns[m:]), list(frame.columns[:m]), num_block_rows=20)
        found.subspace_identification()
        return found

    def missed(order):
        model = early.system_identification(order)[0]
        return np.abs(signal.dlsim((model.a, model.b, model.c, model.d, 1), u)[1] - y)[cut:].mean()

    if len(orders) > 1:
        early = prepared(frame[: (cut := int(0.7 * len(u)))])
        orders = [orders[np.nan_to_num([missed(order) for order in orders], nan=np.inf).argmin()]]
    return prepared(frame).system_identification(orders[0])[0].a


def speed(draw=lambda kind, seed: drawn(kind, seed)[0], kinds=tuple(KINDS)):
    """The mean time for a log, warm."""
    for kind in kinds:
        logs = [draw(kind, seed) for seed in range(FIRST_SEED, FIRST_SEED + 20)]
        jobs = {
            "identify": lambda logs=logs: [dmac.identify(log, "y", "u").A for log in logs],
            "nfoursid, choosing": lambda logs=logs: [subspace(log, range(1, 9)) for log in logs],
            "nfoursid, told": lambda logs=logs: [subspace(log, [4]) for log in logs],
        }
        times = timing.side_by_side(jobs, repeats=2)
        print(f"{kind:24}", ", ".join(f"{name} {50 * each:.0f} ms" for name, each in times.items()), flush=True)


def in_a_new_process(kind, rows):
    subprocess.run([sys.executable, __file__, "once", kind, str(rows)], check=True)


def once(kind, rows):
    log, paths = drawn(kind, FIRST_SEED, int(rows))
    start = time.perf_counter()
    repr(fit := dmac.identify(log, "y", "u"))
    figures = f"{time.perf_counter() - start:.1f} s, {timing.peak_memory() / 1e6:.0f} MB"
    print(f"{kind:24} {int(rows):,} rows, fitted and printed: {figures}, {step_error(fit, paths):.2%} off")


def first():
    for kind in ("under a PI, with loads", "two by two"):
        in_a_new_process(kind, 3000)


def long():
    for kind in KINDS:
        in_a_new_process(kind, 1_000_000)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["once"]:
        once(*sys.argv[2:])
    else:
        for part in sys.argv[1:] or ("accuracy", "speed", "first", "long"):
            {each.__name__: each for each in (accuracy, speed, first, long)}[part]()
