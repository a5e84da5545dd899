"""The time of one `OnlineController.update` beside one SciPy step, on the same measurements.

python benchmarks/latency.py
"""

import time

import numpy as np
import numpy_loop
import problem

import dmac_jax as dmac


def latencies(block):
    """Microseconds for each sample, when the two controllers take turns every `block` samples."""
    experiment, settings = dmac.examples.van_der_pol(), problem.of_example("van_der_pol", 1)
    run, times = dmac.simulate(experiment), {"dmac_jax": [], "SciPy": []}
    xi, v = np.asarray(run.xi), np.asarray(run.v)[:, 0]

    def timed(name, update, *args):
        start = time.perf_counter()
        u = update(*args)
        times[name].append(1e6 * (time.perf_counter() - start))
        return u

    for _ in range(5):
        online, rival = dmac.OnlineController(experiment.controller), numpy_loop.Controller(settings)
        for samples in np.arange(experiment.steps).reshape(-1, block):
            inputs = [timed("dmac_jax", online.update, xi[k], 1.0) for k in samples]
            for k, u in zip(samples, inputs, strict=True):
                expected = timed("SciPy", rival.update, xi[k], v[k])
                if not np.allclose(u, expected, rtol=1e-4, atol=1e-5):
                    raise SystemExit(f"The two controllers disagree: {u} and {expected}")
                rival.phi[-1] = u[0]  # Both learn from the same input.
    return times


if __name__ == "__main__":
    # Whatever runs between two samples evicts the caches, so a real loop lies between these two cases.
    for block, label in ((200, "in a tight loop"), (1, "with the other controller between samples")):
        quantiles = {name: np.quantile(values, [0.5, 0.99]) for name, values in latencies(block).items()}
        print(label)
        for name, (median, slow) in quantiles.items():
            ratios = quantiles[name] / quantiles["dmac_jax"]
            print(f"  {name:9} median {median:5.0f} µs ({ratios[0]:.1f}×)   99% {slow:5.0f} µs ({ratios[1]:.1f}×)")
