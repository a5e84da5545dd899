"""From a JAX function to its StableHLO, as plain Python objects."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import mlir

_DTYPES = {"i1": "bool", "f32": "float32", "f64": "float64"}
_DTYPES |= {f"{u}i{bits}": f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}


def _fields(kind: Any) -> Callable[[Any], dict[str, Any]]:
    names = [name for name, member in vars(kind).items() if isinstance(member, property) and name[0] != "_"]
    return lambda attribute: {name: getattr(kind(attribute), name) for name in names}


# How to read the attributes that are not numbers, arrays or strings.
_RECORDS = {
    ("dot_general", "dot_dimension_numbers"): _fields(stablehlo.DotDimensionNumbers),
    ("gather", "dimension_numbers"): _fields(stablehlo.GatherDimensionNumbers),
    ("scatter", "scatter_dimension_numbers"): _fields(stablehlo.ScatterDimensionNumbers),
    ("compare", "comparison_direction"): lambda attribute: stablehlo.ComparisonDirectionAttr(attribute).value,
    ("compare", "compare_type"): lambda attribute: stablehlo.ComparisonTypeAttr(attribute).value,
}


class Unsupported(Exception):
    """Why a function cannot run in lanes."""


@dataclasses.dataclass(eq=False, slots=True)
class Tensor:
    """An argument or a result of an operation."""

    shape: tuple[int, ...]
    dtype: np.dtype
    readers: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclasses.dataclass(eq=False, slots=True)
class Operation:
    """One operation, named without its dialect. A `call` has the function that it calls as its region."""

    name: str
    operands: list[Tensor]
    results: list[Tensor]
    attributes: dict[str, Any]
    regions: list["Region"]
    kind: object  # The same for operations that compute the same from the same operands.


@dataclasses.dataclass(eq=False, slots=True)
class Region:
    """A function, or the body of a loop, a branch or a reduction."""

    arguments: list[Tensor]
    operations: list[Operation]
    results: list[Tensor]


def read(function: Callable[..., Sequence[jax.Array]], shapes: Sequence[jax.ShapeDtypeStruct]) -> Region:
    """`function`, which takes arrays of these shapes and returns a list of arrays.

    It goes through `jax.export`, whose output has a specification: constants are embedded, and the operations
    outside StableHLO come with decompositions.
    """
    jitted = jax.jit(function, keep_unused=True)
    if jitted.trace(*shapes).jaxpr.effects:
        raise Unsupported("it calls back into Python")
    try:
        exported = jax.export.export(jitted, platforms=["cpu"])(*shapes)
    except (NotImplementedError, ValueError) as error:
        reason = "it calls back into Python" if "host_callbacks" in str(error) else f"JAX cannot export it: {error}"
        raise Unsupported(reason) from error
    with mlir.make_ir_context():
        return _Reader(exported.mlir_module(serialized=False)).function("main")


class _Reader:
    def __init__(self, module: ir.Module) -> None:
        self._module = module  # Its operations are freed with it.
        self._bodies = {
            ir.StringAttr(each.attributes["sym_name"]).value: each.regions[0]
            for each in module.body.operations
            if each.regions
        }
        self._tensors: dict[ir.Value, Tensor] = {}
        self._kinds: dict[tuple, tuple[object, dict[str, Any]]] = {}
        self._type = functools.cache(_shape_and_dtype)
        self.function = functools.cache(lambda name: self._region(self._bodies[name]))

    def _region(self, region: ir.Region) -> Region:
        block = region.blocks[0]
        arguments = self._define(block.arguments)
        *operations, end = (each.operation for each in block.operations)
        return Region(arguments, list(map(self._operation, operations)), self._use(end.operands))

    def _operation(self, operation: ir.Operation) -> Operation:
        name, given = operation.name.partition(".")[2], operation.attributes
        results = self._define(operation.results)
        named = tuple((each.name, each.attr) for each in (given[i] for i in range(len(given))))
        if (known := self._kinds.get(key := (name, named, *((x.shape, x.dtype) for x in results)))) is None:
            attributes = {label: _RECORDS.get((name, label), _plain)(value) for label, value in named}
            known = self._kinds[key] = object(), attributes
        kind, attributes = known
        regions = list(map(self._region, operation.regions))
        if name in ("call", "composite"):
            name, regions = "call", [self.function(attributes.get("callee") or attributes["decomposition"])]
        return Operation(
            name, self._use(operation.operands), results, attributes, regions, object() if regions else kind
        )

    def _define(self, values: Any) -> list[Tensor]:
        return [self._tensors.setdefault(value, Tensor(*self._type(value.type))) for value in values]

    def _use(self, values: Any) -> list[Tensor]:
        tensors = [self._tensors[value] for value in values]
        for tensor in set(tensors):
            tensor.readers += 1
        return tensors


def _shape_and_dtype(kind: Any) -> tuple[tuple[int, ...], np.dtype]:
    element = kind.element_type if isinstance(kind, ir.RankedTensorType) else kind
    if str(element) not in _DTYPES:
        raise Unsupported(f"it computes with numbers of the type {element}")
    return tuple(kind.shape), np.dtype(_DTYPES[str(element)])


def _plain(attribute: Any) -> Any:
    """An attribute as a Python value, or None if no operation needs one of its kind."""
    if isinstance(attribute, ir.DenseElementsAttr):
        return _array(attribute)
    if isinstance(attribute, ir.DenseI64ArrayAttr):
        return list(attribute)
    if isinstance(attribute, ir.DictAttr):
        return {each.name: _plain(each.attr) for each in (attribute[i] for i in range(len(attribute)))}
    simple = ir.BoolAttr, ir.IntegerAttr, ir.StringAttr, ir.FlatSymbolRefAttr
    return attribute.value if isinstance(attribute, simple) else None


def _array(attribute: Any) -> np.ndarray:
    """The elements, or just one if they are all the same."""
    shape, dtype = _shape_and_dtype(attribute.type)
    if not math.prod(shape):
        return np.zeros(shape, dtype)
    if attribute.is_splat:
        return np.array(attribute.get_splat_value().value).astype(dtype)
    return np.array(attribute, dtype).reshape(shape)
