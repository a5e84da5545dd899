import ast
import functools
import graphlib
import inspect
import re
from pathlib import Path

import pytest
import typer

import dmac_jax as dmac
from dmac_jax._cli import app, main

PACKAGE = Path(dmac.__file__).parent
COMMANDS = typer.main.get_command(app).commands


def signature(name, function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return f"{name}{inspect.Signature(parameters)}"


def public(module, prefix=""):
    for name in sorted(module.__all__):
        value, name = getattr(module, name), prefix + name
        if inspect.ismodule(value):
            yield from public(value, f"{name}.")
        elif value is dmac.Status:
            yield from (f"Status.{status.name} = {status.value}" for status in value)
        else:
            yield signature(name, value)
            for attribute in dir(value) if inspect.isclass(value) else ():
                member, full_name = inspect.getattr_static(value, attribute), f"{name}.{attribute}"
                if attribute.startswith("_"):
                    continue
                if isinstance(member, property | functools.cached_property):
                    yield full_name
                elif inspect.isroutine(method := getattr(value, attribute, None)):
                    yield signature(full_name, method)


def interface():
    flags = (f"dmac {name} {' '.join(p.opts[0] for p in command.params)}" for name, command in COMMANDS.items())
    return [*public(dmac), *flags]


def test_public_names_and_signatures_are_the_promised_ones():
    """Lines may be added to interface.txt, or gain optional arguments. None may go."""
    assert interface() == Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example(command, capsys):
    assert main([command, "--help"]) == 0
    assert f"Example: dmac {command}" in capsys.readouterr().out


def test_imports_point_up_the_list_in_the_architecture_page():
    page = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8").split("## ")[0]
    rows = [re.findall(r"`(\w+)/?`", line.split("|")[1]) for line in page.splitlines() if line.startswith("| `")]
    rank = {name: index for index, name in enumerate(name for row in rows for name in row)}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for imported in [node.module.split(".")[0]] if node.module else [a.name for a in node.names]:
                    assert rank[imported] < rank[parts[0]], f"{path.name} imports {imported}"


def test_no_module_reaches_for_the_private_methods_of_another():
    for path in PACKAGE.rglob("*.py"):
        for owner, name in re.findall(r"(\w+)\._([a-z]\w*)\(", path.read_text("utf-8")):
            defined_here = f"def _{name}(" in path.read_text("utf-8")
            assert owner == "self" or name in ("replace", "asdict", "make") or defined_here, (
                f"{path.name}: {owner}._{name}"
            )


def test_no_two_files_of_the_compiler_import_each_other():
    def imported(path):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                names = [node.module] if node.module else [each.name for each in node.names]
                yield from (path.parents[node.level - 1] / f"{name.replace('.', '/')}.py" for name in names)

    graphlib.TopologicalSorter({path: set(imported(path)) for path in PACKAGE.glob("_lanes/**/*.py")}).prepare()
