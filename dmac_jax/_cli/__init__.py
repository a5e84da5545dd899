"""The `dmac` command."""

import sys

import typer

from . import identification, reproduction, simulation, tuning

app = typer.Typer(
    help="Dynamic Mode Adaptive Control. Example: dmac sweep van_der_pol --vary mu=0.5,1,2",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command()(simulation.run)
app.command()(simulation.sweep)
app.command()(tuning.tune)
app.command()(identification.identify)
app.command()(reproduction.reproduce)


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and report a mistake as one line on standard error."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        return app(arguments or ["--help"], prog_name="dmac", standalone_mode=False) or 0
    except (typer.Abort, KeyboardInterrupt):
        return 130
    except typer.TyperException as error:
        message, code = error.format_message(), 2
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        message, code = str(error), 1
    print("Error:", " ".join(message.split()), file=sys.stderr)
    return code
