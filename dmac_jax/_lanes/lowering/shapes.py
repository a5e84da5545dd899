"""Operations that make elements, or move them to places that are known in advance."""

import itertools

from ..stablehlo import Operation
from .arrays import Array, Formula, Patchwork, Small, Stored, filled, flat, is_small, strides_of, table
from .rules import Context, Rule


def _constant(context: Context, operation: Operation, _: list[Array]) -> Array:
    b, data, shape = context.b, operation.attributes["value"], operation.results[0].shape
    return Stored.whole(b, shape, table(data)) if data.ndim else filled(b, shape, b.constant(data, data.dtype))


def _iota(context: Context, operation: Operation, _: list[Array]) -> Array:
    b, result, axis = context.b, operation.results[0], operation.attributes["iota_dimension"]
    return Formula(
        b, result.shape, result.dtype, lambda at: b.compute("convert", b.value_of(at[axis]), dtype=result.dtype)
    )


def _broadcast(context: Context, operation: Operation, xs: list[Array]) -> Array:
    (x,), result = xs, operation.results[0]
    if x.size == 1 and is_small(result.shape):
        return Small(context.b, result.shape, x.dtype, x.values() * result.size)
    axes = [
        to if n > 1 else None for to, n in zip(operation.attributes["broadcast_dimensions"], x.shape, strict=True)
    ]
    return (x.computed() if result.size > x.size else x).view(result.shape, [0] * len(axes), axes)


def _transpose(_: Context, operation: Operation, xs: list[Array]) -> Array:
    order = operation.attributes["permutation"]
    return xs[0].view(operation.results[0].shape, [0] * len(order), [order.index(a) for a in range(len(order))])


def _slice(_: Context, operation: Operation, xs: list[Array]) -> Array:
    origin, steps = operation.attributes["start_indices"], operation.attributes["strides"]
    return xs[0].view(operation.results[0].shape, origin, range(len(origin)), steps)


def _reverse(_: Context, operation: Operation, xs: list[Array]) -> Array:
    shape = xs[0].shape
    steps = tuple(-1 if axis in operation.attributes["dimensions"] else 1 for axis in range(len(shape)))
    origin = [n - 1 if step < 0 else 0 for n, step in zip(shape, steps, strict=True)]
    return xs[0].view(shape, origin, range(len(shape)), steps)


def reshaped(x: Array, shape: tuple[int, ...]) -> Array:
    if isinstance(x, Small) and is_small(shape):
        return Small(x.b, shape, x.dtype, x.values())
    if [n for n in x.shape if n != 1] == [n for n in shape if n != 1]:
        long = (axis for axis, n in enumerate(shape) if n != 1)
        return x.view(shape, [0] * len(x.shape), [None if n == 1 else next(long) for n in x.shape])
    if (x := x.stored()).is_contiguous:
        return Stored(x.b, shape, x.memory, x.start, strides_of(shape))
    return Stored(x.b, shape, x.buffer(), 0, strides_of(shape))


def _concatenate(context: Context, operation: Operation, xs: list[Array]) -> Array:
    shape, along = operation.results[0].shape, operation.attributes["dimension"]
    starts = itertools.accumulate((x.shape[along] for x in xs), initial=0)
    origins = (tuple(start * (axis == along) for axis in range(len(shape))) for start in starts)
    return Patchwork(context.b, shape, list(zip(origins, xs, strict=False)))


def _pad(context: Context, operation: Operation, xs: list[Array]) -> Array:
    b, (x, padding), shape = context.b, xs, operation.results[0].shape
    low, gaps = operation.attributes["edge_padding_low"], operation.attributes["interior_padding"]
    if x.size and any(gaps):
        x = _spread(x, padding, gaps)
    # Negative padding cuts elements off.
    skipped, origin = [max(-n, 0) for n in low], tuple(max(n, 0) for n in low)
    kept = tuple(
        max(min(n - s, whole - o), 0) for n, s, whole, o in zip(x.shape, skipped, shape, origin, strict=True)
    )
    inside, background = x.view(kept, skipped, range(len(kept))), filled(b, shape, padding.at(()))
    return Patchwork(b, shape, [(origin, inside), ((0,) * len(shape), background)])


def _spread(x: Array, padding: Array, gaps: list[int]) -> Array:
    """x with padding between its elements."""
    b, shape = x.b, tuple(n + (n - 1) * gap for n, gap in zip(x.shape, gaps, strict=True))
    background = filled(b, shape, padding.at(()))
    strides = tuple(stride * (gap + 1) for stride, gap in zip(strides_of(shape), gaps, strict=True))
    if is_small(shape):
        values = background.values()
        for position in itertools.product(*map(range, x.shape)):
            values[flat(position, strides)] = x.at(position)  # pyright: ignore
        return Small(b, shape, x.dtype, values)
    x.write(buffer := b.copy(background.buffer()), strides)
    return Stored.whole(b, shape, buffer)


RULES: dict[str, Rule] = {
    "constant": _constant,
    "iota": _iota,
    "broadcast_in_dim": _broadcast,
    "transpose": _transpose,
    "slice": _slice,
    "reverse": _reverse,
    "reshape": lambda _, operation, xs: reshaped(xs[0], operation.results[0].shape),
    "concatenate": _concatenate,
    "pad": _pad,
}
