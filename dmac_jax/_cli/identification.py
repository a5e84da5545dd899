"""`dmac identify`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from . import options, output


def identify(
    log: Annotated[
        list[Path],
        typer.Argument(metavar="LOG", help="Delimited text, .mat, .npz or .xlsx, of at most 100 MB. One or more."),
    ],
    states: Annotated[
        list[str],
        typer.Option(
            "--state", help="A column of the measured state, a pattern like 'T*', or an array. Repeatable."
        ),
    ],
    inputs: Annotated[list[str] | None, typer.Option("--input", help="A column of the input. Repeatable.")] = None,
    time: Annotated[str | None, typer.Option(help="The time column. [default: one named like time]")] = None,
    about: Annotated[str, typer.Option(help="The model rests near: first, mean or zero.")] = "first",
    encoding: Annotated[str | None, typer.Option(help="For a code page other than Windows-1252.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, if unclear: . or ,")] = None,
    empty_rows: Annotated[str | None, typer.Option(help="Without a time column: skip or gap.")] = None,
    history: Annotated[
        int | None, typer.Option(help="Samples of the state that the model may see. [default: found from the log]")
    ] = None,
    dead_time: Annotated[int | None, typer.Option(help="In samples. [default: found from the log]")] = None,
    dt: Annotated[float | None, typer.Option(help="The sample time, if the log does not show it.")] = None,
    time_format: Annotated[str | None, typer.Option(help="If unclear: ms, mm:ss, day-first or the like.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    missing: Annotated[
        list[str] | None, typer.Option(help="A number or word that stands for no reading. Repeatable.")
    ] = None,
    measured_disturbances: Annotated[
        list[str] | None,
        typer.Option(
            "--measured-disturbance", help="A column that no input can move, like the weather. Repeatable."
        ),
    ] = None,
    figure: options.Figure = None,
    force: options.Force = False,
    modes: Annotated[str | None, typer.Option(help="For many sensors: how many modes to fit, or auto.")] = None,
    trial: Annotated[str | None, typer.Option(help="The column that labels trials. [default: by name]")] = None,
    method: Annotated[
        str, typer.Option(help="prediction_error, or the paper's least_squares.")
    ] = "prediction_error",
) -> None:
    """Fit a model to a recorded log, and print how far to trust it.

    Example: dmac identify log.csv --state T1 --state T2 --input heater
    """
    from .._identification import identify

    output.claim(figure, output.FIGURES, force)
    reading: dict[str, Any] = {
        "decimal": decimal,
        "empty_rows": empty_rows,
        "time_format": time_format,
        "sheet": sheet,
        "missing": missing,
        "trial": trial,
    }
    model: dict[str, Any] = {"about": about, "history": history, "dead_time": dead_time, "dt": dt, "method": method}
    model |= {"measured_disturbances": measured_disturbances, "modes": modes and options.parse_value(modes)}
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as notes:
        try:
            fit = identify(
                log if len(log) > 1 else log[0], states, inputs, time=time, encoding=encoding, **reading, **model
            )
        except ValueError:  # A fit prints its own notes. Without one, they may explain the error.
            for note in notes or ():
                output.note(str(note.message))
            raise
    with output.then_print(lambda: fit):
        if figure:
            output.save_figure(fit.plot(), figure, log[0].name, force)
