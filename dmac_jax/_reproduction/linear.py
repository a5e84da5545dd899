"""The unstable linear plant: four figures, and the claims of the theory."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from .. import examples, plotting, theory
from .._loop.simulation import simulate
from .findings import PUBLISHED, Claim, Exhibit, Size

_NAME = "Linear"


def findings(size: Size) -> Iterator[Exhibit | Claim]:
    experiment, seeds = examples.unstable_linear(as_published=True), range(size.seeds["linear"])
    title, louder = f"Linear plant, {PUBLISHED}", experiment.replace(excitation=0.05)
    runs = [simulate(experiment, seed) for seed in seeds]
    axes = runs[0].plot()
    axes[0].set_xscale("symlog", linthresh=10)  # All that happens does so in the first twenty steps.
    axes[0].set_xlim(0, experiment.steps)
    yield Exhibit("linear_response", f"{title}: seed 0", axes[0].figure, runs[0].to_dataset())

    starts = np.random.default_rng(0).uniform(-2, 2, (len(seeds), 2))
    scattered = [simulate(experiment.replace(**{"plant.x0": x0}), seed) for seed, x0 in enumerate(starts)]
    shown = scattered[:24]
    figure, (whole, near) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    plotting.phase_portrait(shown, ax=whole).set_title("whole paths", size="medium", pad=20)
    plotting.phase_portrait(shown, ax=near).set(xlim=(-3, 3), ylim=(-3, 3))
    near.set_title("near the origin", size="medium", pad=20)
    data = xr.concat([run.to_dataset()[["x"]] for run in shown], "run")
    yield Exhibit("linear_phase_portrait", f"{title}: {len(shown)} random initial states", figure, data)

    quiet = [theory.lyapunov_terms(experiment, run) for run in runs]
    loud = [theory.lyapunov_terms(louder, simulate(louder, seed)) for seed in seeds]
    figure = plotting.lyapunov_bounds(quiet[0])[0].figure
    yield Exhibit("linear_lyapunov_terms", f"{title}: the terms of ΔS and their bounds, seed 0", figure, quiet[0])

    figure = plotting.convergence({r"$\bar v$ = 0.01": quiet, r"$\bar v$ = 0.05": loud})[0].figure
    errors = ["state_norm", "model_error", "gain_error"]
    both = [xr.concat([terms[errors] for terms in group], "seed", combine_attrs="drop") for group in (quiet, loud)]
    data = xr.concat(both, "excitation").assign_coords(excitation=[0.01, 0.05], seed=list(seeds))
    yield Exhibit("linear_convergence", f"{title}: median and 10% to 90% of {len(seeds)} seeds", figure, data)

    late = data.isel(step=slice(-100, None)).max("step")
    ratios = [theory.estimator_checks(experiment, run).V_ratio.max() for run in runs]
    for statement, held in {
        "stabilised from random initial states": [run.metrics["final_error"] < 0.05 for run in scattered],
        "the model converges (error below 0.01)": late.model_error[0] < 0.01,
        "V shrinks by λ or more at every step": np.array(ratios) <= 1 + 1e-9,
        "T1 to T4 keep their bounds from step 10": [(abs(t.terms) <= t.bounds)[:, 10:].all() for t in quiet],
        "the state ends within the ultimate bound": late.state_norm[0] <= quiet[0].attrs["ultimate_bound"],
        "5× the excitation gives a better model": late.model_error[1] < late.model_error[0],
        "5× the excitation gives a larger state": late.state_norm[1] > late.state_norm[0],
    }.items():
        yield Claim(_NAME, statement, PUBLISHED, np.array(held))
