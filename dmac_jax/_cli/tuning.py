"""`dmac tune`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from . import options, output


def tune(
    source: options.Source,
    names: Annotated[list[str] | None, typer.Argument(help="The parameters to tune. [default: Q R]")] = None,
    settings: options.Settings = None,
    variations: options.Variations = None,
    iterations: Annotated[int | None, typer.Option(help="Gradient steps. [default: 100]")] = None,
    seeds: Annotated[int | None, typer.Option(help="Runs per gradient. [default: 32]")] = None,
    seed: Annotated[int | None, typer.Option(help="Fixes the choice of all seeds. [default: 0]")] = None,
    as_published: options.Published = False,
    result: Annotated[
        Path | None,
        typer.Option("--output", help="Save the tuned controller (.json), or the history (.nc or .mat)."),
    ] = None,
    figure: options.Figure = None,
    force: options.Force = False,
    least: Annotated[
        list[str] | None,
        typer.Option("--least-margin", metavar="NAME=VALUE", help="A margin to keep, e.g. phase=45. Repeatable."),
    ] = None,
) -> None:
    """Tune parameters by gradients through the closed loop. Ctrl-C prints the best so far.

    The loss is averaged over the cases of --vary, if any.

    Example: dmac tune van_der_pol Q R P0 --set steps=400 --figure tuning.png
    """
    from .._tuning import tune

    experiment, _, arguments = options.load(source, as_published, settings)
    given: dict[str, Any] = {"names": names or None, "iterations": iterations, "seeds": seeds, "seed": seed}
    margins = {name: options.parse_value(x) for name, x in options.assignments("--least-margin", least).items()}
    given["least_margins"] = margins or None
    output.claim(figure, output.FIGURES, force)
    output.claim(result, (".nc", ".mat", ".json"), force)
    tuned = tune(experiment, **options.override({"names": ["Q", "R"]} | arguments, variations, **given))
    with output.then_print(lambda: tuned):
        if result and result.suffix.lower() == ".json":
            output.save_result(tuned.experiment.controller, result, force)
        elif result:
            output.save_result(tuned.history.assign_attrs(best=tuned.best), result, force)
        if figure:
            output.save_figure(tuned.plot(), figure, output.title(source, as_published, settings), force)
