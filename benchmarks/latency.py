"""The time of one `OnlineController.update` beside one SciPy step, on the same measurements.

python benchmarks/latency.py
"""

import time

import numpy as np
import numpy_loop
import problem

import dmac_jax as dmac

if __name__ == "__main__":
    experiment, settings = dmac.examples.van_der_pol(), problem.of_example("van_der_pol", 1)
    run, times = dmac.simulate(experiment), {"dmac_jax": [], "SciPy": []}
    for _ in range(5):
        online, rival = dmac.OnlineController(experiment.controller), numpy_loop.Controller(settings)
        for xi, v in zip(np.asarray(run.xi), np.asarray(run.v)[:, 0], strict=True):
            start = time.perf_counter()
            u = online.update(xi, 1.0)
            middle = time.perf_counter()
            expected = rival.update(xi, v)
            times["SciPy"].append(time.perf_counter() - middle)
            times["dmac_jax"].append(middle - start)
            if not np.allclose(u, expected, rtol=1e-4, atol=1e-5):
                raise SystemExit(f"The two controllers disagree: {u} and {expected}")
            rival.phi[-1] = u[0]  # Both learn from the same input.
    quantiles = {name: 1e6 * np.quantile(values, [0.5, 0.99]) for name, values in times.items()}
    for name, (median, slow) in quantiles.items():
        ratios = quantiles[name] / quantiles["dmac_jax"]
        print(f"{name:9} median {median:5.0f} µs ({ratios[0]:.1f}×)   99% {slow:5.0f} µs ({ratios[1]:.1f}×)")
