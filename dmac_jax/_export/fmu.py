"""An FMI 2.0 co-simulation unit round the exported C."""

import hashlib
import io
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from importlib import resources
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from .._arguments.warn import warn
from .._files.settings import versions
from .._online.checkpoint import Checkpoint
from .._outcomes.names import Name
from .._outcomes.time_units import SECONDS, UNIT_OF
from .lowered import Lowered

_PLATFORMS = {"linux": ("linux", "so"), "darwin": ("darwin", "dylib"), "win32": ("win", "dll")}
_PATIENCE = 600  # Seconds for the compiler.
_WRAPPER = """#include "{name}.h"

#define UNIT(suffix) {name}_##suffix
#define GUID "{guid}"
#define SAMPLE_TIME {dt!r}
enum {{ N_MEASURED = {n}, N_OUTPUTS = {p}, N_INPUTS = {m} }};

"""


def archive(name: str, texts: dict[str, str], saved: Checkpoint, lowered: Lowered) -> bytes:
    """The unit, from the C file and its header."""
    n, p, m = lowered.sizes
    guid = f"{{{uuid.UUID(bytes=hashlib.sha256(repr(texts).encode()).digest()[:16])}}}"
    wrapper = _WRAPPER.format(name=name, guid=guid, dt=_period(saved).dt, n=n, p=p, m=m)
    texts = texts | {"fmi2.c": wrapper + resources.files(__package__).joinpath("fmi2.c").read_text("utf-8")}
    entries = {"modelDescription.xml": _description(name, guid, saved, lowered)}
    entries |= {f"sources/{file}": text.encode() for file, text in texts.items()} | _binary(name, texts)
    with zipfile.ZipFile(whole := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as unit:
        for entry, content in entries.items():
            unit.writestr(entry, content)
    return whole.getvalue()


class _Period(NamedTuple):
    dt: float  # 0 if it is not known.
    unit: str


def _period(saved: Checkpoint) -> _Period:
    """The sample time in seconds, which is FMI's unit, unless the plant's unit is one that we do not know."""
    unit = _plain(saved.names.time).strip() or "s"
    seconds = SECONDS.get(UNIT_OF.get(unit.lower(), ""))
    return _Period(float(f"{(saved.dt or 0) * (seconds or 1):.15g}"), "s" if seconds else unit)


def _plain(text: str) -> str:
    return "".join(filter(str.isprintable, text))


def _description(name: str, guid: str, saved: Checkpoint, lowered: Lowered) -> bytes:
    """The variables of each type are numbered in the order of the enums in `fmi2.c`."""
    (n, p, m), (dt, unit), add = lowered.sizes, _period(saved), ElementTree.SubElement
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description=_plain(
            f"A {type(saved.controller).__name__} controller, whose time is in {unit}. Not certified, and not a "
            "safety layer."
        ),
        generationTool=f"dmac_jax {versions()['dmac_jax_version']}",
        variableNamingConvention="structured",
    )
    abilities = "canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions"
    abilities += "canGetAndSetFMUstate", "canSerializeFMUstate"
    files = add(add(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=name), "SourceFiles")
    for file in ("fmi2.c", f"{name}.c"):
        add(files, "File", name=file)
    declared = add(add(root, "UnitDefinitions"), "Unit", name=unit)
    if unit == "s":
        add(declared, "BaseUnit", s="1")
    categories = add(root, "LogCategories")
    for category in ("logStatusWarning", "logStatusError"):
        add(categories, "Category", name=category)
    add(root, "DefaultExperiment", {"stepSize": repr(dt)} if dt else {}, startTime="0")

    variables = add(root, "ModelVariables")

    def variable(
        label: str, text: str, start: str, causality: str = "input", kind: str = "Real", **more: str
    ) -> None:
        number = len(variables.findall(f"*/{kind}"))
        timing = {"variability": "fixed" if causality == "parameter" else "discrete"}
        timing = {} if (causality, kind) == ("input", "Real") else timing
        about = {"name": label, "valueReference": str(number), "description": text, "causality": causality}
        entry = add(
            variables, "ScalarVariable", about | timing | ({} if causality == "input" else {"initial": "exact"})
        )
        add(entry, kind, more, start=start)

    def meaning(role: str, entries: tuple[Name, ...], index: int) -> str:
        return _plain(f"{role}: {entries[index]}" if entries else role)

    names = saved.names
    last = [repr(float(x)) for x in lowered.memory["u"]]
    for i in range(n):
        variable(f"xi[{i + 1}]", meaning("A reading", names.xi, i), "0")
    for i in range(p):
        variable(f"reference[{i + 1}]", meaning("A set point", names.y, i), "0")
    for i in range(m):
        variable(f"applied[{i + 1}]", "The input that really acted, if use_applied is set.", last[i])
    for i in range(m):
        variable(f"u[{i + 1}]", meaning("An input for the plant", names.u, i), last[i], "output")
    if dt:
        text, span = "The controller is made for this one.", {"min": repr(dt), "max": repr(dt)}
    else:
        text, span = "With 0, each communication step is one sample.", {"min": "0"}
    variable("sample_time", text, repr(dt), "parameter", unit=unit, **span)
    variable("use_applied", "Whether something else than u acted.", "false", kind="Boolean")
    for i in range(m):
        variable(f"fallback[{i + 1}]", "The input for an outage, if use_fallback is set.", last[i])
    variable("use_fallback", "Otherwise an outage gets the input of the last rest.", "false", kind="Boolean")
    is_out = str(bool(lowered.memory["outage_active"][0])).lower()
    variable(
        "outage", "Whether there is a gap in the readings that is too long to hold.", is_out, "output", "Boolean"
    )

    outputs = add(add(root, "ModelStructure"), "Outputs")
    for index, entry in enumerate(variables, 1):
        if entry.get("causality") == "output":
            add(outputs, "Unknown", index=str(index), dependencies="")
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _binary(name: str, texts: dict[str, str]) -> dict[str, bytes]:
    """The library for this machine by its place in the unit, or nothing and a warning."""
    try:
        system, suffix = _PLATFORMS[sys.platform]
        library = _compiled(texts, f"{name}.{suffix}")
    except KeyError:
        reason = f"FMI has no name for the platform {sys.platform}"
    except subprocess.CalledProcessError as error:
        reason = f"the C compiler failed: {error.stderr[-1000:].strip()}"
    except (OSError, ValueError, subprocess.TimeoutExpired) as error:
        reason = str(error)
    else:
        return {f"binaries/{system}{64 if sys.maxsize > 2**32 else 32}/{name}.{suffix}": library}
    warn(f"The FMU holds only sources, for the tool that imports it to compile, because {reason}.")
    return {}


def compiler() -> list[str]:
    """The command in CC, which is a path with or without options, or else a compiler on the PATH."""
    given = os.environ.get("CC", "").strip()
    if os.path.isfile(given):  # It may have spaces.
        return [given]
    if words := shlex.split(given.replace("\\", "\\\\") if os.name == "nt" else given):
        return words
    if found := next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None):
        return [found]
    raise OSError("no C compiler was found. Install GCC or Clang, or name one in CC")


def _compiled(texts: dict[str, str], library: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        for file, text in texts.items():
            Path(folder, file).write_text(text, "utf-8")
        options = "-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-DFMI2_OVERRIDE_FUNCTION_PREFIX"
        sources = (os.path.join(folder, file) for file in texts if file.endswith(".c"))
        # It runs in the user's folder, from which a relative path in CC starts.
        command = [*compiler(), *options, "-o", os.path.join(folder, library), *sources, "-lm"]
        try:
            subprocess.run(command, check=True, capture_output=True, text=True, errors="replace", timeout=_PATIENCE)
        except FileNotFoundError:
            raise OSError(f"the C compiler {command[0]} was not found") from None
        return Path(folder, library).read_bytes()
