"""Loads and stores. A buffer that differs between runs holds each element's lanes side by side."""

from typing import NamedTuple

import numpy as np

from ..program import BOOL, Affine, Buffer, Index, Value, terms
from . import spelling
from .function import Function

OFFSET = np.dtype(np.int64)


class Place(NamedTuple):
    pointer: str
    offset: int  # In bytes.
    lanes: int


class Memory:
    """The buffers of one function.

    Attributes:
        places: Where each is.
        counters: The counters of loops, as 64-bit scalars.
        spread: The counter whose successive values lie in the lanes, if there is one.
    """

    def __init__(self, f: Function, places: dict[Buffer, Place]) -> None:
        self._f, self.places = f, places
        self.counters: dict[Value, str] = {}
        self.spread: Value | None = None

    def load(self, result: Value, buffer: Buffer, index: Index) -> Value:
        f, (pointers, as_vector) = self._f, self.pointers(buffer, index)
        stored, align = _stored(buffer), f"align {buffer.dtype.itemsize}"
        kind = f.type(stored, as_vector)
        if len(pointers) == 1:
            name = f.emit(f"load {kind}, ptr {pointers[0]}, {align}")
        else:
            name, one = "poison", spelling.type_of(stored)
            for lane, pointer in enumerate(pointers):
                element = f.emit(f"load {one}, ptr {pointer}, {align}")
                name = f.emit(f"insertelement {kind} {name}, {one} {element}, i64 {lane}")
        name = f.emit(f"icmp ne {kind} {name}, zeroinitializer") if buffer.dtype == BOOL else name
        return f.bind(result, name, as_vector)

    def store(self, buffer: Buffer, index: Index, value: Value, mask: Value | None) -> None:
        """The lanes outside the mask keep what they hold."""
        f, (pointers, as_vector) = self._f, self.pointers(buffer, index)
        if mask is not None:
            value = f.compute("select", mask, value, self.load(Value(buffer.dtype), buffer, index))
        if buffer.dtype == BOOL:
            value = f.compute("convert", value, result=Value(_stored(buffer)))
        whole = f.typed(value, as_vector)
        for lane, pointer in enumerate(pointers):
            part = whole
            if len(pointers) > 1:
                part = f"{spelling.type_of(value.dtype)} {f.emit(f'extractelement {whole}, i64 {lane}')}"
            f.lines.append(f"store {part}, ptr {pointer}, align {buffer.dtype.itemsize}")

    def pointers(self, buffer: Buffer, index: Index) -> tuple[list[str], bool]:
        """One pointer, or one for each lane if the lanes are not side by side, and whether there are lanes."""
        f, (pointer, offset, lanes), size = self._f, self.places[buffer], buffer.dtype.itemsize
        step, scattered = size if lanes > 1 else 0, []  # The bytes from one lane to the next.
        for x, factor in terms(index):
            stride = factor * size * lanes
            step += stride if x is self.spread else 0
            if x in self.counters or not f.is_vector(x):
                pointer = self._advanced(
                    pointer, self.counters.get(x) or f.emit(f"sext {f.typed(x, False)} to i64"), stride
                )
            else:
                scattered.append((f.typed(x, True), stride))
        offset += (index.offset if isinstance(index, Affine) else index) * size * lanes

        def of_lane(lane: int) -> str:
            found = pointer
            for vector, stride in scattered:
                element = f.emit(f"extractelement {vector}, i64 {lane}")
                found = self._advanced(found, f.emit(f"sext i32 {element} to i64"), stride)
            return f.emit(f"getelementptr i8, ptr {found}, i64 {offset + lane * step}")

        together = not scattered and step in (0, size)
        return [of_lane(lane) for lane in range(1 if together else f.width)], bool(step or scattered)

    def _advanced(self, pointer: str, count: str, stride: int) -> str:
        return self._f.emit(
            f"getelementptr i8, ptr {pointer}, i64 {self._f.emit(f'mul nsw i64 {count}, {stride}')}"
        )


def _stored(buffer: Buffer) -> np.dtype:
    return np.dtype(np.uint8) if buffer.dtype == BOOL else buffer.dtype
