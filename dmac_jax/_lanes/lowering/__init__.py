"""From StableHLO to the program of one run, by one rule for each operation."""

from collections.abc import Sequence

from ..builder import Builder
from ..program import Buffer, Copy, Program
from ..stablehlo import Operation, Region, Tensor, Unsupported
from . import control, elementwise, indexing, lapack, once, products, reductions, shapes, sorting
from .arrays import Array, Small, Stored, is_small

_RULES = {
    name: rule
    for module in (elementwise, shapes, indexing, reductions, sorting, products, lapack, control)
    for name, rule in module.RULES.items()
}
_LONGEST_FORMULA = 48
_LARGEST = 2**31 - 1  # Elements of an array, since an index has 32 bits.


def lower(main: Region) -> Program:
    context = _Context()
    b = context.b
    inputs = [Buffer(x.dtype, x.size, "input") for x in main.arguments]
    outputs = [Buffer(x.dtype, x.size, "output") for x in main.results]
    arguments = [Stored.whole(b, x.shape, buffer) for x, buffer in zip(main.arguments, inputs, strict=True)]
    for output, result in zip(outputs, context.apply(main, arguments), strict=True):
        if output.size:
            b.add(Copy(output, result.buffer()))
    return Program(inputs, outputs, b.body)


class _Context:
    def __init__(self) -> None:
        self.b = Builder()
        self._arrays: dict[Tensor, Array] = {}
        self._is_keeping = False

    def apply(self, region: Region, arguments: Sequence[Array]) -> list[Array]:
        self._bind(region.arguments, arguments)
        ahead = None if self._is_keeping else self.b.ahead(self.b.place(0, is_cheap=False))
        if ahead is None:
            self._write(region.operations)
        else:  # This is a branch within a loop.
            first, costly, rest = once.sorted_out(region.operations, lambda x: self._arrays[x].depth <= ahead)
            self._write(first)
            self._write_once(costly, ahead)
            self._write(rest)
        return [self._arrays[x] for x in region.results]

    def array(self, x: Tensor) -> Array:
        return self._arrays[x]

    def _write(self, operations: Sequence[Operation]) -> None:
        for operation in operations:
            self._bind(operation.results, self._results(operation, [self._arrays[x] for x in operation.operands]))

    def _write_once(self, operations: list[Operation], ahead: int) -> None:
        def compute() -> list[Array]:
            self._is_keeping = True
            self._write(operations)
            self._is_keeping = False
            return list(map(self.array, tensors))

        if tensors := once.read_elsewhere(operations):
            self._bind(tensors, once.kept(self.b, ahead, tensors, compute))

    def _bind(self, tensors: Sequence[Tensor], arrays: Sequence[Array]) -> None:
        for tensor, x in zip(tensors, arrays, strict=True):
            if is_small(x.shape):
                x = x.small()
            elif x.size > _LARGEST:
                raise Unsupported(f"it has an array of {x.size:,} numbers")
            elif tensor.readers > 1 or x.work > _LONGEST_FORMULA or x.depth < self.b.depth:
                x.computed()
            self._arrays[tensor] = x

    def _results(self, operation: Operation, xs: list[Array]) -> list[Array]:
        b, key = self.b, (operation.kind, *xs)
        if operation.name not in _RULES:
            raise Unsupported(f"it uses the operation `{operation.name}`")
        if not any(x.size for x in operation.results):
            return [Small(b, x.shape, x.dtype, []) for x in operation.results]
        if operation.name in control.RULES:
            return self._by_rule(operation, xs)
        if (found := b.recall(key)) is not None:
            return [x.computed() for x in found]
        # The builder moves single instructions out of loops. This does the same for whole arrays.
        ready = max((x.depth for x in xs), default=0)
        with b.outside(b.depth if operation.regions else b.place(ready, not once.is_costly(operation))):
            b.remember(key, found := self._by_rule(operation, xs))
        return found

    def _by_rule(self, operation: Operation, xs: list[Array]) -> list[Array]:
        results = _RULES[operation.name](self, operation, xs)
        return [
            x.small() if is_small(x.shape) else x for x in (results if isinstance(results, list) else [results])
        ]
