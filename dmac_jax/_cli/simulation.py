"""`dmac run` and `dmac sweep`."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from .._files.settings import encode
from .._loop.simulation import simulate
from . import options, output


def run(
    source: options.Source,
    settings: options.Settings = None,
    seed: Annotated[int, typer.Option(help="Fixes the initial state and all noise.")] = 0,
    as_published: options.Published = False,
    result: options.Result = None,
    figure: options.Figure = None,
    force: options.Force = False,
    signals: Annotated[
        bool, typer.Option("--signals", help="Put the signals into a .csv, a row a sample.")
    ] = False,
) -> None:
    """Simulate one run, and print its verdict and metrics.

    Example: dmac run van_der_pol --set mu=2 --figure run.png
    """
    experiment = options.load(source, as_published, settings).experiment
    output.claim(figure, output.FIGURES, force)
    output.claim(result, output.RESULTS, force)
    if signals and not (result and result.suffix.lower() == ".csv"):
        raise ValueError("--signals needs an --output that ends in .csv.")
    trajectory = simulate(experiment, seed)
    with output.then_print(lambda: trajectory):
        if result:
            recorded = json.dumps({"experiment": encode(experiment), "seed": seed})
            output.save_result(trajectory.to_dataset().assign_attrs(settings=recorded), result, force, signals)
        if figure:
            title = output.title(source, as_published, settings, f"seed {seed}")
            output.save_figure(trajectory.plot(), figure, title, force)


def sweep(
    source: options.Source,
    variations: options.Variations = None,
    settings: options.Settings = None,
    seeds: Annotated[int | None, typer.Option(help="Seeds for each case. [default: 64]")] = None,
    paired: Annotated[bool, typer.Option("--paired", help="Take the varied values side by side.")] = False,
    store: Annotated[
        Path | None, typer.Option(help="A folder for finished runs. The same command resumes.")
    ] = None,
    as_published: options.Published = False,
    result: options.Result = None,
    figure: options.Figure = None,
    force: options.Force = False,
    metrics: Annotated[
        list[str] | None, typer.Option("--metric", help="A margin to find too, such as phase_margin. Repeatable.")
    ] = None,
) -> None:
    """Run a Monte Carlo study over seeds and parameters, and print a summary table.

    Example: dmac sweep van_der_pol --vary R=log:0.01:100:5 --seeds 256 --figure study.png
    """
    from .. import _studies as studies

    experiment, arguments, _ = options.load(source, as_published, settings)
    arguments = options.override(arguments, variations, seeds=seeds, paired=paired or None)
    if metrics:
        listed = arguments.get("metrics", {})
        arguments["metrics"] = (
            (listed | {name: name for name in metrics}) if isinstance(listed, dict) else [*listed, *metrics]
        )
    if figure and not arguments["grid"]:
        raise ValueError("--figure shows a sensitivity, so it needs at least one --vary.")
    output.claim(figure, output.FIGURES, force)
    output.claim(result, output.RESULTS, force)

    start = time.perf_counter()
    study = studies.sweep(experiment, **arguments, store=store)
    seconds = time.perf_counter() - start
    with output.then_print(lambda: output.summary(studies.summarize(study))):
        if result:
            output.save_result(study, result, force)
        output.note(f"{study.status.size:,} runs of {experiment.steps:,} steps in {seconds:.1f} s")
        if figure:
            from .. import plotting

            title = output.title(source, as_published, settings, f"{study.sizes['seed']} seeds")
            first = next(
                (name for name in arguments["grid"] if study[name].dims != ("seed",)), next(iter(arguments["grid"]))
            )
            named = study[first].dtype.kind == "U" and study.status.ndim == 2
            output.save_figure(
                plotting.comparison(study) if named else plotting.sensitivity(study, first), figure, title, force
            )
