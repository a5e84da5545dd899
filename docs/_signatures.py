"""Shows the constructors of classes on the API page. Those of Equinox modules exist only once they are imported."""

import inspect
from typing import Any

import equinox as eqx
import griffe


class Constructors(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        if "__init__" in cls.members or not cls.bases or not isinstance(cls.parent, griffe.Module):
            return
        if not issubclass(real := griffe.dynamic_import(cls.path), eqx.Module):
            return
        parameters = [
            griffe.Parameter(
                each.name,
                kind=griffe.ParameterKind[each.kind.name.lower()],
                default=None if each.default is each.empty else repr(each.default),
            )
            for each in inspect.signature(real).parameters.values()
        ]
        own = griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)
        cls.set_member("__init__", griffe.Function("__init__", parameters=griffe.Parameters(own, *parameters)))
