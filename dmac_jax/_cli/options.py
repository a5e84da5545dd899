"""The options that commands share, and how their text is read."""

import ast
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .. import examples
from .._arguments import distributions
from .._files import controllers
from .._files.study import Study, example, read_study

_LONGEST_RANGE = 10**6

Source = Annotated[
    str, typer.Argument(metavar="STUDY", help=f"A TOML study file, or one of {', '.join(examples.__all__)}.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set a parameter: mu=2, Q=[1,1,10] or controller=tuned.json. Repeatable.",
    ),
]
Variations = Annotated[
    list[str] | None,
    typer.Option(
        "--vary",
        metavar="NAME=VALUES",
        help="Vary a parameter: mu=0.5,1,2, or R=log:0.01:100:5, or mu=lin:0:2:9; "
        "or draw it for each seed: 'mu=norm(1, 0.1)'. Repeatable.",
    ),
]
Published = Annotated[bool, typer.Option("--as-published", help="Use the paper's settings to the letter.")]
Figure = Annotated[Path | None, typer.Option(help="Save a figure here (.png, .pdf or .svg).")]
Result = Annotated[
    Path | None, typer.Option("--output", help="Save the result (.nc or .mat), or its metrics (.csv).")
]
Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]


def parse_value(text: str) -> Any:
    """A number, a list, None, or else the text itself."""
    text = text.strip()
    if text.lower() == "none":
        return None
    literal = re.sub(r"(?i)(?<=[\[(,\s+-])inf(inity)?(?=\s*[,\])])", "1e999", text)  # Python has no word for it.
    for parse, source in ((ast.literal_eval, literal), (float, text)):
        try:
            return parse(source)
        except (ValueError, SyntaxError):
            continue
    return text


def parse_values(text: str) -> Any:
    """A comma-separated list of values, an evenly spaced range, or a SciPy distribution."""
    if (distribution := distributions.parse(text)) is not None:
        return distribution
    spacing, *ends = text.split(":")
    if ends:
        try:
            space = {"lin": np.linspace, "log": np.geomspace}[spacing.strip()]
            start, stop, count = (read(end) for read, end in zip((float, float, int), ends, strict=True))
            values = space(start, stop, min(int(count), _LONGEST_RANGE))
        except (KeyError, ValueError):
            raise ValueError(
                "A range reads lin:START:STOP:COUNT or log:START:STOP:COUNT, and a distribution norm(1, "
                f"0.1); got {text!r}."
            ) from None
        if count > _LONGEST_RANGE:
            raise ValueError(f"The range {text} has {count:,} values, and the limit is {_LONGEST_RANGE:,}.")
        return [float(f"{value:.12g}") for value in values]
    if "[" in text and isinstance(values := parse_value(f"[{text}]"), list):
        return values
    return [parse_value(part) for part in text.split(",") if part.strip()]


def assignments(option: str, given: list[str] | None) -> dict[str, str]:
    found = {}
    for item in given or []:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not (name and equals):
            raise ValueError(f"{option} takes NAME=VALUE, got {item!r}.")
        if name in found:
            raise ValueError(f"{option} names {name} twice.")
        found[name] = text
    return found


def parse_grid(variations: list[str] | None) -> dict[str, Any]:
    return {name: parse_values(text) for name, text in assignments("--vary", variations).items()}


def load(source: str, as_published: bool, settings: list[str] | None) -> Study:
    """The study that an example or a file describes, with the changes of `--set`."""
    if Path(source).suffix.lower() == ".toml" or Path(source).is_file():
        if as_published:
            raise ValueError("--as-published is for examples. In a study file, write as_published = true.")
        study = read_study(Path(source))
    else:
        study = Study(example(source, as_published), {}, {})
    values = {name: parse_value(text) for name, text in assignments("--set", settings).items()}
    if str(values.get("controller")).lower().endswith(".json"):
        values["controller"] = controllers.read(values["controller"])
    return study._replace(experiment=study.experiment.replace(**values))


def override(arguments: dict[str, Any], variations: list[str] | None, **given: Any) -> dict[str, Any]:
    """A study file's arguments, with those from the command line in their place."""
    grid = arguments.get("grid", {}) | parse_grid(variations)
    return arguments | {"grid": grid or None} | {name: value for name, value in given.items() if value is not None}
