"""What each device in `_numerics/linalg.py` is worth under `vmap`: the time without it, over that with it.

python benchmarks/plain_road.py
"""

import contextlib
import functools
from unittest import mock

import jax
import numpy as np
from timing import side_by_side

import dmac_jax as dmac
from dmac_jax._numerics import linalg

WITHOUT = {
    "nothing": {},
    "computed_once": {"computed_once": lambda x: x},
    "written-out sums, and the batch last": {"_LANES_UP_TO": 0},
}


def jobs():
    for name, runs in (("van_der_pol", 256), ("inverted_pendulum", 128)):
        experiment = getattr(dmac.examples, name)()
        yield name, lambda seed, each=experiment: dmac.simulate(each, seed).metrics["rms_error"], np.arange(runs)
    for n in (3, 8):
        systems = np.random.default_rng(0).normal(size=(4096, n, n + 1)) / n**0.5
        yield f"dare, n = {n}", lambda AB: dmac.dare(AB[:, :-1], AB[:, -1:], np.eye(len(AB)), np.eye(1)).X, systems


if __name__ == "__main__":
    for job, f, given in jobs():
        compiled = {}
        for name, changes in WITHOUT.items():
            jax.clear_caches()
            with mock.patch.multiple(linalg, **changes) if changes else contextlib.nullcontext():
                compiled[name] = functools.partial(jax.jit(jax.vmap(f)).lower(given).compile(), given)
        times = side_by_side(compiled, repeats=11)
        print(f"{job:18}", *(f"without {name}: {times[name] / times['nothing']:.2f}×." for name in list(times)[1:]))
