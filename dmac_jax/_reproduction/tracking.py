"""Van der Pol and Burgers: responses, sensitivities, and what each option contributes."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from .. import examples, plotting
from .._arguments import parameters
from .._loop.experiment import Experiment
from .._loop.simulation import simulate
from .._outcomes.shares import outcomes
from .._studies import sweep
from .findings import OPTIONS, PUBLISHED, Claim, Exhibit, Size


class Case(NamedTuple):
    build: Callable[..., Experiment]
    name: str
    options: tuple[str, ...]  # In the order in which they are added.
    shown: str  # The settings of the figures that show responses in time.
    grids: dict[str, list[float]]  # The four hyperparameters, then the plant's parameter.
    long_steps: int
    chunk_size: int


_DECADES = [10.0**power for power in range(-3, 4)]
VAN_DER_POL = Case(
    examples.van_der_pol,
    "Van der Pol",
    ("integrator_scale", "covariance_limit"),
    PUBLISHED,
    {
        "forgetting": [0.9, 0.95, 0.99, 0.995, 0.999, 1],
        "R_theta": [100 * x for x in _DECADES],
        "Q": _DECADES,
        "R": _DECADES,
        "mu": [0.01, 0.1, 0.5, 1, 2, 5, 10],
    },
    30_000,
    128,
)
BURGERS = Case(
    examples.burgers,
    "Burgers",
    ("integrator_scale", "control_direction", "covariance_limit"),
    OPTIONS,
    {
        "forgetting": [0.9, 0.99, 0.999, 0.9995, 1],
        "R_theta": [100 * x for x in _DECADES[1:-1]],
        "Q": [10 * x for x in _DECADES[1:-1]],
        "R": [0.1 * x for x in _DECADES[1:-1]],
        "nu": [0.01, 0.03, 0.1, 0.3, 1],
    },
    40_000,
    32,
)


def _study(
    case: Case, rows: list[tuple[int, dict[str, float]]], seeds: int, steps: int | None = None
) -> xr.Dataset:
    """One case per row: how many of the options are on, and what else is changed.

    Every study varies the same parameters, so they all share one compiled kernel.
    """
    experiments = []
    for count, changes in rows:
        changes = {"P0" if k == "R_theta" else k: 1 / v if k == "R_theta" else v for k, v in changes.items()}
        base = case.build(as_published=True).replace(**changes)
        values = {"integrator_scale": base.plant.dt, "control_direction": 1, "covariance_limit": _value(base, "P0")}
        experiments.append(base.replace(**{name: values[name] for name in case.options[:count]}))
    names = [*(name.replace("R_theta", "P0") for name in case.grids), *case.options, "excitation"]
    grid = {name: [_value(experiment, name) for experiment in experiments] for name in names}
    experiment, keep = (case.build().replace(steps=steps), ()) if steps else (case.build(), ("y",))
    study = sweep(experiment, grid, seeds, keep, paired=True, chunk_size=case.chunk_size, progress=False)
    return study.drop_vars([*names, "case"]).drop_attrs(deep=False).assign_attrs(tolerance=study.tolerance)


def _value(experiment: Experiment, name: str) -> Any:
    return parameters.get(experiment, parameters.resolve(experiment, name))


def _both_settings(case: Case, name: str, values: list[float], seeds: int) -> xr.Dataset:
    study = _study(case, [(count, {name: v}) for count in (0, len(case.options)) for v in values], seeds)
    halves = [study.isel(case=half) for half in np.arange(2 * len(values)).reshape(2, -1)]
    return (
        xr.concat(halves, "settings")
        .rename(case=name)
        .assign_coords({name: values, "settings": [PUBLISHED, OPTIONS]})
    )


def findings(case: Case, size: Size) -> Iterator[Exhibit | Claim]:
    key = case.build.__name__
    seeds, grid_seeds = size.seeds[key], size.grid_seeds[key]
    run, title = simulate(case.build(as_published=case.shown == PUBLISHED)), f"{case.name}, {case.shown}"
    yield Exhibit(f"{key}_response", f"{title}: seed 0", run.plot()[0].figure, run.to_dataset().drop_vars("x"))
    if case is BURGERS:
        figure = plotting.field(run, np.linspace(0, 2 * np.pi, run.x.shape[1])).figure
        yield Exhibit(f"{key}_field", f"{title}: the flow, seed 0", figure, run.to_dataset()[["x"]])  # pyright: ignore

    *hyperparameters, physical = case.grids
    studies = {name: _both_settings(case, name, values, grid_seeds) for name, values in case.grids.items()}
    figure, axes = plt.subplots(4, 2, figsize=(11, 9.5), height_ratios=(2, 1, 2, 1), layout="constrained")
    for name, pair in zip(hyperparameters, (axes[:2, 0], axes[:2, 1], axes[2:, 0], axes[2:, 1]), strict=True):
        plotting.sensitivity(studies[name], name, axes=pair)
    data = xr.merge(
        studies[name][["status", "final_error"]].rename(
            status=f"status_by_{name}", final_error=f"final_error_by_{name}"
        )
        for name in hyperparameters
    )
    yield Exhibit(f"{key}_hyperparameters", f"{case.name}: {grid_seeds} seeds for each value", figure, data)

    figure, panel = plt.subplot_mosaic("ac;bc", figsize=(13, 5.2), height_ratios=(2, 1), layout="constrained")
    plotting.sensitivity(studies[physical], physical, axes=(panel["a"], panel["b"]))
    panel["c"].set_title(case.shown, size="medium")
    plotting.responses(studies[physical].sel(settings=case.shown), ax=panel["c"])
    spread = studies[physical].y.where(studies[physical].status == 0)
    data = studies[physical].assign(y=spread.sel(settings=case.shown, drop=True).astype("float32"))
    yield Exhibit(f"{key}_{physical}", f"{case.name}: {grid_seeds} seeds for each value", figure, data)

    counts = range(len(case.options) + 1)
    labels = [PUBLISHED, *(f"+ {name}" for name in case.options[:-1]), OPTIONS]
    stages = _study(case, [(count, {}) for count in counts], seeds)
    for count, label in enumerate(labels):
        yield Claim(case.name, "tracks the reference", label, outcomes(stages)["tracks"][count])
        yield Claim(case.name, "does not diverge", label, stages.status[count] == 0)
    if size.long_runs:
        yield from _long_run_claims(case, labels, grid_seeds)
    for label in (PUBLISHED, OPTIONS):
        for name, study in studies.items():
            statement = f"tracks for {name} from {min(case.grids[name]):g} to {max(case.grids[name]):g}"
            yield Claim(case.name, statement, label, outcomes(study.sel(settings=label))["tracks"])


def _long_run_claims(case: Case, labels: list[str], seeds: int) -> Iterator[Claim]:
    """Bursts come late, and the error shows the excitation only once the transient has died out."""
    nominal = case.build()
    quiet = _study(case, [(count, {}) for count in range(len(labels))], seeds, case.long_steps)
    first, settled = 2 * nominal.steps, quiet.settling_time / float(nominal.plant.dt)
    for count, label in enumerate(labels):
        statement = f"keeps tracking from step {first:,} to {case.long_steps:,}"
        yield Claim(case.name, statement, label, settled[count] <= first)

    counts, louder = [0, len(labels) - 1], {"excitation": 5 * _value(nominal, "excitation")}
    loud = _study(case, [(count, louder) for count in counts], seeds, case.long_steps)
    for count, error in zip(counts, loud.final_error, strict=True):
        ratio = error / quiet.final_error[count]
        statement = f"5× the excitation gives 2.5× to 10× the error at step {case.long_steps:,}"
        yield Claim(case.name, statement, labels[count], (ratio > 2.5) & (ratio < 10))
