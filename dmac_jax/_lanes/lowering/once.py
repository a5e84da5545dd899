"""Large work in a branch, which is the same in every round of the loops round that branch.

Ahead of the loops it would be wasted if no round takes the branch, and in place it would be repeated. So it is done
when the branch is first taken, and kept.
"""

import collections
from collections.abc import Callable, Sequence

from ..builder import Builder
from ..program import BOOL
from ..stablehlo import Operation, Tensor
from . import shapes
from .arrays import Array, Stored, is_small, strides_of

Operations = list[Operation]


def is_costly(operation: Operation) -> bool:
    """Whether it computes with a large array."""
    tensors = *operation.operands, *operation.results
    return operation.name not in shapes.RULES and not all(is_small(x.shape) for x in tensors)


def sorted_out(operations: Operations, is_ready: Callable[[Tensor], bool]) -> tuple[Operations, ...]:
    """The cheap operations on what is ready ahead of the loops, the costly ones with what follows, and the rest."""
    groups, group_of = ([], [], []), {}
    for each in operations:
        needed = (group_of[x] if x in group_of else 0 if is_ready(x) else 2 for x in each.operands)
        # A loop or a branch may read more than its operands.
        group = 2 if each.name in ("while", "case") else max([int(is_costly(each)), *needed])
        groups[group].append(each)
        group_of |= dict.fromkeys(each.results, group)
    return groups


def read_elsewhere(operations: Operations) -> list[Tensor]:
    within = collections.Counter(x for each in operations for x in set(each.operands))
    return [x for each in operations for x in each.results if x.readers > within[x]]


def kept(b: Builder, ahead: int, tensors: Sequence[Tensor], compute: Callable[[], list[Array]]) -> list[Array]:
    """What `compute` gave when this place was first reached, since the program was at the depth `ahead`."""
    with b.outside(ahead):
        done, buffers = b.allocate(BOOL, 1), [b.allocate(x.dtype, x.size) for x in tensors]
        b.store(done, 0, b.constant(False, BOOL))

    def first_time() -> list:
        for x, buffer in zip(compute(), buffers, strict=True):
            x.write(buffer, strides_of(x.shape))
        b.store(done, 0, b.constant(True, BOOL))
        return []

    b.branch(b.read(done, 0), list, first_time)
    return [Stored.whole(b, x.shape, buffer) for x, buffer in zip(tensors, buffers, strict=True)]
