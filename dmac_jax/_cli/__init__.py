"""The `dmac` command."""

import contextlib
import io
import os
import sys
import warnings
from pathlib import Path

import jax
import typer

from .._arguments.spelling import SPELL_OUT
from . import hardware, identification, output, reproduction, simulation, tuning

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
app.command()(hardware.margins)
app.command()(hardware.export)


def _keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up, so a repeated command starts quickly."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "dmac_jax"
    if jax.config.jax_compilation_cache_dir is None:  # pyright: ignore
        with contextlib.suppress(OSError):  # A read-only home only makes commands slower.
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            jax.config.update("jax_compilation_cache_dir", str(folder))


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and report a mistake as one line on standard error."""
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    _keep_compiled_code()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: output.note(f"Warning: {message}")
            return app(arguments or ["--help"], prog_name="dmac", standalone_mode=False) or 0
    except (typer.Abort, KeyboardInterrupt):
        return 130
    except typer.TyperException as error:
        message, code = error.format_message(), 2
    except (ValueError, TypeError, OSError, MemoryError, ImportError, jax.errors.JaxRuntimeError) as error:
        message, code = str(error) or "There is not enough memory for this.", 1
    print("Error:", " ".join(message.split()), file=sys.stderr)
    return code
