"""What a user waits for, beside an earlier commit: fresh processes that take turns, with no cache on disk.

python benchmarks/waits.py [--commit f7589b4] [--python PATH] [--avx2] [--repeats 3] [scene ...]
"""

import argparse
import functools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LARGE = {"van_der_pol": 4096, "cruise": 4096, "reactor": 4096, "cart_pole": 1024}
LARGE |= {"heater_with_dead_time": 256, "distillation": 64, "burgers": 256}


def timed(function, repeats=1):
    import jax

    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def exploring():
    start = time.perf_counter()
    import dmac_jax as dmac

    vdp = dmac.examples.van_der_pol()
    dmac.simulate(vdp).y.block_until_ready()
    yield "import and the first simulate", time.perf_counter() - start
    yield "a warm simulate, Van der Pol", timed(lambda: dmac.simulate(vdp), 51)
    yield "the first sweep", timed(lambda: dmac.sweep(vdp, {"mu": [0.5, 1, 2]}, seeds=16))
    yield "a sweep with other names and seeds", timed(lambda: dmac.sweep(vdp, {"R": [1, 2], "Q": [1, 2]}, seeds=5))
    yield "a sweep with other steps", timed(lambda: dmac.sweep(vdp.replace(steps=700), {"mu": [1, 2]}, seeds=16))
    online, samples = dmac.OnlineController(vdp.controller), iter(dmac.simulate(vdp).xi.tolist())
    yield "OnlineController.update", timed(lambda: online.update(next(samples), 1.0), 1000)
    for name in ("burgers", "distillation"):
        yield (
            f"a warm simulate, {name}",
            timed(functools.partial(dmac.simulate, getattr(dmac.examples, name)()), 11),
        )


def tuning():
    import dmac_jax as dmac

    vdp = dmac.examples.van_der_pol().replace(steps=400)
    yield "tune, to the end of its first iteration", timed(lambda: dmac.tune(vdp, ["Q", "R"], iterations=1))
    short, long = (timed(lambda n=n: dmac.tune(vdp, ["Q", "R"], iterations=n)) for n in (4, 24))
    yield "a warm iteration of tune", (long - short) / 20


def large():
    from timing import peak_memory

    import dmac_jax as dmac

    for name, runs in LARGE.items():
        study = getattr(dmac.examples, name)()
        work = functools.partial(dmac.sweep, study, seeds=runs)
        work()
        yield f"{runs:,} runs of {name}, warm", timed(work, 3)
    yield "their peak memory, in GB", peak_memory() / 1e9


def gallery():
    import dmac_jax as dmac

    dmac.sweep  # noqa: B018  Import xarray now, so that the first plant does not pay for it.
    for name in sorted(set(dmac.examples.__all__)):
        yield f"the first sweep of {name}", timed(functools.partial(dmac.sweep, getattr(dmac.examples, name)()))


def batched():
    import jax
    import numpy as np

    import dmac_jax as dmac

    for name, runs in (("van_der_pol", 256), ("burgers", 32)):
        study, seeds = getattr(dmac.examples, name)(), np.arange(runs)
        for label, part in (("a metric", lambda run: run.metrics["rms_error"]), ("all signals", lambda run: run)):
            work = jax.jit(jax.vmap(lambda seed, study=study, part=part: part(dmac.simulate(study, seed))))
            jax.block_until_ready(work(seeds))
            yield f"jit(vmap(simulate)) of {name}, {label}", timed(functools.partial(work, seeds), 3)


def sizes():
    import numpy as np

    import dmac_jax as dmac

    for n, runs in ((11, 64), (12, 64), (16, 32), (24, 16)):
        random = np.random.default_rng(0)
        plant = dmac.plants.Linear(0.9 * np.linalg.qr(random.normal(size=(n, n)))[0], random.normal(size=n))
        study = dmac.Experiment(plant, dmac.DMAC(C=np.eye(n)[0], P0=100, excitation=0.1), 1, 400)
        yield f"one run with {n} states, in a study", timed(lambda: dmac.sweep(study, seeds=runs), 5) / runs  # noqa: B023


SCENES = {scene.__name__: scene for scene in (exploring, tuning, large, gallery, batched, sizes)}


def without_avx512():
    """Hide AVX-512 from the lane compiler. XLA has a flag for that."""
    import llvmlite.binding as llvm

    features = llvm.get_host_cpu_features()
    features.update({name: False for name in features if name.startswith(("avx512", "avx10"))})
    llvm.get_host_cpu_features = lambda: features


def measure(python, folder, scene, avx2):
    environment = os.environ | {"PYTHONPATH": str(folder), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    environment |= {"XLA_FLAGS": "--xla_cpu_max_isa=AVX2"} if avx2 else {}
    command = [python, __file__, "--child", scene, *["--avx2"] * avx2]
    return json.loads(subprocess.check_output(command, env=environment))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", default=list(SCENES), help=", ".join(SCENES))
    parser.add_argument("--commit", default="f7589b4")
    parser.add_argument("--python", default=sys.executable, help="the Python, and so the JAX, for that commit")
    parser.add_argument("--avx2", action="store_true", help="use no AVX-512 on either side")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        if arguments.avx2:
            without_avx512()
        print(json.dumps(dict(SCENES[arguments.child]())))
        sys.exit()

    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", arguments.commit, "dmac_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        sides = (arguments.python, earlier), (sys.executable, ROOT)
        for python, folder in sides:
            subprocess.run([python, "-m", "compileall", "-q", Path(folder, "dmac_jax")], check=True)
        print(f"{'':52}{arguments.commit:>10}{'now':>10}{'share':>8}   range of the share")
        for scene in arguments.scenes:
            pairs = [[measure(*side, scene, arguments.avx2) for side in sides] for _ in range(arguments.repeats)]
            for row in pairs[0][0]:
                then, now = (statistics.median(pair[side][row] for pair in pairs) for side in (0, 1))
                shares = sorted(new[row] / old[row] for old, new in pairs)
                print(
                    f"{row:52}{then:10.3g}{now:10.3g}{now / then:8.3f}   {shares[0]:.3f} to {shares[-1]:.3f}",
                    flush=True,
                )
