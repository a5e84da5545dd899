"""Calling machine code with NumPy arrays."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from .analysis.arena import ALIGNMENT
from .codegen.machine import MachineCode
from .codegen.module import module
from .codegen.target import Target
from .lowering.arrays import strides_of
from .program import Buffer, Program
from .stablehlo import Region, Tensor


class Stopped(Exception):
    """A call was ended by its `Stop`."""


class Stop(ctypes.c_bool):
    """Another thread can set its `value`, and so end a call at the next round of any loop."""


class Executable:
    """A function in machine code. Several threads may call it at once.

    Attributes:
        lanes: How many runs it computes side by side.
        bytes_per_call: The memory that a call needs for itself.
        bytes_per_run: What each run adds to that.
    """

    def __init__(self, main: Region, program: Program, per_run: Sequence[bool], lanes: int, target: Target) -> None:
        source, places, self._sizes = module(program, per_run, lanes, target)
        self._code, self.lanes = MachineCode(source, target.triple, target.cpu, target.features), lanes
        self.bytes_per_call, self.bytes_per_run = self._sizes["scratch"], self._sizes["rows"] // lanes
        self._constants = _memory(self._sizes["constants"])
        for buffer, place in places.items():
            if buffer.data is not None:
                self._constants[place.offset :][: buffer.data.nbytes] = buffer.data.view(np.uint8)

        def field(x: Tensor, buffer: Buffer, in_rows: bool) -> tuple:
            size = x.dtype.itemsize
            strides = self._sizes["rows"], size, *(size * lanes * stride for stride in strides_of(x.shape))
            return x.shape, x.dtype, places[buffer].offset, strides if in_rows else None

        self._inputs = list(map(field, main.arguments, program.inputs, per_run))
        self._outputs = [field(x, buffer, True) for x, buffer in zip(main.results, program.outputs, strict=True)]

    def __call__(self, arrays: Sequence[Any], runs: int, stop: Stop | None = None) -> list[np.ndarray]:
        """The results, by run. An argument that differs between runs has them as an extra first axis."""
        frame = self.frame(blocks := -(-runs // self.lanes), stop)
        # A spare lane repeats the last run, since its loops might never end on made-up numbers.
        picked = np.minimum(np.arange(blocks * self.lanes), runs - 1).reshape(blocks, self.lanes)
        for view, x, (shape, *_) in zip(frame.inputs, arrays, self._inputs, strict=True):
            view[...] = np.asarray(x)[picked] if np.ndim(x) > len(shape) else x
        frame.run()
        return [x.reshape(picked.size, *x.shape[2:])[:runs] for x in frame.outputs]

    def frame(self, blocks: int = 1, stop: Stop | None = None) -> "Frame":
        """Fresh memory for this many blocks of runs."""
        lanes, sizes = self.lanes, self._sizes
        shared, rows, scratch = map(_memory, (sizes["shared"], blocks * sizes["rows"], sizes["scratch"]))

        def view(shape: tuple[int, ...], dtype: np.dtype, offset: int, strides: tuple | None) -> np.ndarray:
            if strides is None:
                return np.ndarray(shape, dtype, shared, offset)
            return np.ndarray((blocks, lanes, *shape), dtype, rows, offset, strides)

        inputs, outputs = ([view(*field) for field in fields] for fields in (self._inputs, self._outputs))
        return Frame(inputs, outputs, self._code, (self._constants, shared, rows, scratch), blocks, stop)


class Frame:
    """The memory of a call, to fill and run as often as wanted.

    Attributes:
        inputs: A view of each argument. Those that differ between runs have the axes (block, lane, ...).
        outputs: The same for the results.
    """

    def __init__(
        self,
        inputs: list,
        outputs: list,
        code: MachineCode,
        areas: Sequence[np.ndarray],
        blocks: int,
        stop: Stop | None,
    ) -> None:
        self.inputs, self.outputs, self._code, self._areas = inputs, outputs, code, areas
        self._stop = Stop() if stop is None else stop
        self._arguments = *(area.ctypes.data for area in areas), ctypes.addressof(self._stop), blocks

    def run(self) -> None:
        self._code.main(*self._arguments)
        if self._stop.value:
            raise Stopped


def _memory(size: int) -> np.ndarray:
    raw = np.empty(size + 2 * ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % ALIGNMENT :]
