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
import warnings
import zipfile
from importlib import resources
from pathlib import Path
from xml.etree import ElementTree

from .._files.settings import versions
from .._online.checkpoint import Checkpoint
from .._outcomes.names import Name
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
    wrapper = _WRAPPER.format(name=name, guid=guid, dt=saved.dt or 0.0, n=n, p=p, m=m)
    texts = texts | {"fmi2.c": wrapper + resources.files(__package__).joinpath("fmi2.c").read_text("utf-8")}
    entries = {"modelDescription.xml": _description(name, guid, saved, lowered)}
    entries |= {f"sources/{file}": text.encode() for file, text in texts.items()} | _binary(name, texts)
    with zipfile.ZipFile(whole := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as unit:
        for entry, content in entries.items():
            unit.writestr(entry, content)
    return whole.getvalue()


def _description(name: str, guid: str, saved: Checkpoint, lowered: Lowered) -> bytes:
    """The real variables are numbered in the order of `reals` in `fmi2.c`."""
    (n, p, m), add = lowered.sizes, ElementTree.SubElement
    root = ElementTree.Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description=f"A {type(saved.controller).__name__} controller. Not certified, and not a safety layer.",
        generationTool=f"dmac_jax {versions()['dmac_jax_version']}",
        variableNamingConvention="structured",
    )
    abilities = "canHandleVariableCommunicationStepSize", "canNotUseMemoryManagementFunctions"
    abilities += "canGetAndSetFMUstate", "canSerializeFMUstate"
    files = add(add(root, "CoSimulation", dict.fromkeys(abilities, "true"), modelIdentifier=name), "SourceFiles")
    for file in ("fmi2.c", f"{name}.c"):
        add(files, "File", name=file)
    add(add(root, "LogCategories"), "Category", name="logStatusError")
    add(root, "DefaultExperiment", {} if saved.dt is None else {"stepSize": repr(saved.dt)}, startTime="0")

    variables = add(root, "ModelVariables")

    def variable(label: str, text: str, start: str, causality: str = "input", kind: str = "Real") -> None:
        number = len(variables) if kind == "Real" else 0
        timing = {"variability": "fixed" if causality == "parameter" else "discrete"}
        timing = {} if (causality, kind) == ("input", "Real") else timing
        about = {"name": label, "valueReference": str(number), "description": text, "causality": causality}
        entry = add(
            variables, "ScalarVariable", about | timing | ({} if causality == "input" else {"initial": "exact"})
        )
        add(entry, kind, start=start)

    def meaning(role: str, entries: tuple[Name, ...], index: int) -> str:
        return "".join(filter(str.isprintable, f"{role}: {entries[index]}" if entries else role))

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
    variable("sample_time", "With 0, each communication step is one sample.", repr(saved.dt or 0.0), "parameter")
    variable("use_applied", "Whether something else than u acted.", "false", kind="Boolean")

    outputs = add(add(root, "ModelStructure"), "Outputs")
    for i in range(m):
        add(outputs, "Unknown", index=str(n + p + m + i + 1), dependencies="")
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
    except (OSError, subprocess.TimeoutExpired) as error:
        reason = str(error)
    else:
        return {f"binaries/{system}{64 if sys.maxsize > 2**32 else 32}/{name}.{suffix}": library}
    warnings.warn(
        f"The FMU holds only sources, for the tool that imports it to compile, because {reason}.", stacklevel=4
    )
    return {}


def _compiled(texts: dict[str, str], library: str) -> bytes:
    found = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if not (compiler := shlex.split(os.environ.get("CC", "")) or [found] * bool(found)):
        raise OSError("no C compiler was found. Install GCC or Clang, or name one in CC")
    with tempfile.TemporaryDirectory() as folder:
        for file, text in texts.items():
            Path(folder, file).write_text(text, "utf-8")
        options = "-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-o", library
        command = [*compiler, *options, *(file for file in texts if file.endswith(".c")), "-lm"]
        subprocess.run(
            command, cwd=folder, check=True, capture_output=True, text=True, errors="replace", timeout=_PATIENCE
        )  # pyright: ignore
        return Path(folder, library).read_bytes()
