"""What the rules for StableHLO's operations have in common."""

from collections.abc import Callable, Sequence
from typing import Protocol

from ..builder import Builder, Values
from ..stablehlo import Operation, Region, Tensor
from .arrays import Array, scalar


class Context(Protocol):
    b: Builder

    def apply(self, region: Region, arguments: Sequence[Array]) -> list[Array]:
        """The results of a region, whose instructions are written at the current place."""
        ...

    def array(self, x: Tensor) -> Array:
        """What a tensor stood for when its region was last applied."""
        ...


Rule = Callable[[Context, Operation, list[Array]], Array | list[Array]]


def combiner(context: Context, region: Region) -> Callable[[Values, Values], Values]:
    """The region of a reduction or a scatter, as a function of two lists of values."""

    def combine(first: Values, second: Values) -> Values:
        return [x.at(()) for x in context.apply(region, [scalar(context.b, x) for x in (*first, *second)])]

    return combine
