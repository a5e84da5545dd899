"""`dmac margins` and `dmac export`."""

from pathlib import Path
from typing import Annotated

import typer

from .._control.interface import hook
from .._loop.experiment import Experiment
from .._online.controller import OnlineController
from ..plants._naming import names_of
from . import options, output


def margins(
    source: options.Source,
    settings: options.Settings = None,
    seed: Annotated[int, typer.Option(help="Which run.")] = 0,
    figure: options.Figure = None,
    force: options.Force = False,
) -> None:
    """Print the stability margins at the end of a run.

    Example: dmac margins inverted_pendulum --figure bode.png
    """
    from .._margins import margins

    experiment = options.load(source, False, settings).experiment
    output.claim(figure, output.FIGURES, force)
    found = margins(experiment, seed)
    with output.then_print(lambda: found):
        if figure:
            output.save_figure(found.plot(), figure, output.title(source, False, settings, f"seed {seed}"), force)


def export(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A checkpoint (.json), a TOML study file, or an example's name.")
    ],
    target: Annotated[
        Path, typer.Argument(metavar="TARGET", help="A .c file, which gets a .h beside it, or an .fmu.")
    ],
    settings: options.Settings = None,
    seed: Annotated[int | None, typer.Option(help="Of a study: the run to learn from. [default: 0]")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Of a study: take the controller before its run.")] = False,
    frozen: Annotated[bool, typer.Option("--frozen", help="Stop the learning and the probing.")] = False,
    float32: Annotated[bool, typer.Option("--float32", help="Use single precision throughout.")] = False,
    dt: Annotated[float | None, typer.Option(help="The sample time, if a checkpoint does not have it.")] = None,
    force: options.Force = False,
) -> None:
    """Write a controller as C99 or as an FMU. From a study, it has learned in one run, and starts a new episode.

    Example: dmac export inverted_pendulum rig.c --float32
    """
    from .._export.files import export, targets

    for path in targets(target):
        output.claim(path, (path.suffix.lower(),), force)
    if Path(source).suffix.lower() == ".json":
        if settings or seed is not None or fresh:
            raise ValueError("--set, --seed and --fresh are for studies. A checkpoint is exported as it stands.")
        online = OnlineController.load(source)
    elif fresh:
        online = _fresh(options.load(source, False, settings).experiment, seed or 0)
    else:
        online = OnlineController.after(options.load(source, False, settings).experiment, seed or 0)
        online.restart()
    if frozen:
        online.freeze()
    for path in export(online, target, dtype="float32" if float32 else "float64", dt=dt, overwrite=force):
        output.note(f"Saved {path}")


def _fresh(experiment: Experiment, seed: int) -> OnlineController:
    """The controller before its run, knowing the plant's sample time and names."""
    plant = experiment.plant
    controller = hook(experiment.controller, "for_plant")(plant)
    online = OnlineController(controller, plant.n_measured, plant.n_inputs, seed=seed)
    online.__setstate__(online.__getstate__()._replace(dt=float(plant.dt), signal_names=names_of(plant).plain()))
    return online
