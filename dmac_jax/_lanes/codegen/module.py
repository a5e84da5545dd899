"""The LLVM module of a program: where its buffers lie, and the function that Python calls."""

from collections.abc import Sequence
from typing import NamedTuple

from ..analysis import arena
from ..analysis.divergence import varying
from ..analysis.liveness import Liveness
from ..program import Buffer, Program
from .library import Library
from .machine import ENTRY
from .memory import Place
from .printer import Printer
from .target import Target

AREAS = ("constants", "shared", "rows", "scratch")
"""`rows` has the outputs, and the inputs that differ between runs. It is repeated for each block of runs."""


class Module(NamedTuple):
    source: str
    places: dict[Buffer, Place]
    sizes: dict[str, int]  # Of each area, in bytes.


# Like XLA, the code takes numbers below the normal range for zero. Some processors are very slow on them.
# The two constants are the flags for that: FTZ and DAZ on x86, and FZ on ARM.
_FLUSH_X86 = """%saved = alloca i32
%changed = alloca i32
call void @llvm.x86.sse.stmxcsr(ptr %saved)
%old = load i32, ptr %saved
%new = or i32 %old, 32832
store i32 %new, ptr %changed
call void @llvm.x86.sse.ldmxcsr(ptr %changed)"""
_FLUSH_ARM = """%old = call i64 @llvm.aarch64.get.fpcr()
%new = or i64 %old, 16777216
call void @llvm.aarch64.set.fpcr(i64 %new)"""
_RESTORE_X86 = "call void @llvm.x86.sse.ldmxcsr(ptr %saved)"
_RESTORE_ARM = "call void @llvm.aarch64.set.fpcr(i64 %old)"

_MAIN = """define void @{entry}(ptr %constants, ptr %shared, ptr %rows, ptr %scratch, ptr %stop, i64 %blocks) #0 {{
entry:
{flush}
br label %next
next:
%block = phi i64 [0, %entry], [%following, %next]
%offset = mul i64 %block, {row_bytes}
%row = getelementptr i8, ptr %rows, i64 %offset
call void @run(ptr %constants, ptr %shared, ptr %row, ptr %scratch, ptr %stop)
%following = add i64 %block, 1
%more = icmp ult i64 %following, %blocks
br i1 %more, label %next, label %done
done:
{restore}
ret void
}}
attributes #0 = {{ {attributes} }}"""


def module(program: Program, per_run: Sequence[bool], lanes: int, target: Target) -> Module:
    rows = [x for x, each in zip(program.inputs, per_run, strict=True) if each] + program.outputs
    waiting = Liveness(program).waiting
    different = varying(program.body, rows if lanes > 1 else (), waiting)

    def lanes_of(buffer: Buffer) -> int:
        return lanes if buffer in different else 1

    needed, always = arena.spans(program.body), (0, 0)
    areas = {
        "constants": {x: always for x in needed if x.role == "constant"},
        "shared": {x: always for x, each in zip(program.inputs, per_run, strict=True) if not each},
        "rows": dict.fromkeys(rows, always),
        "scratch": {x: span for x, span in needed.items() if x.role == "scratch"},
    }
    places, sizes = {}, {}
    for area, buffers in areas.items():
        offsets, sizes[area] = arena.pack(buffers, lambda x: x.size * x.dtype.itemsize * lanes_of(x))
        places |= {x: Place(f"%{area}", offset, lanes_of(x)) for x, offset in offsets.items()}

    printer = Printer(library := Library(target), lanes, places, different, waiting)
    printer.block(program.body)
    run = printer.f.finished(f"void @run({''.join(f'ptr noalias %{area}, ' for area in AREAS)}ptr %stop)")
    flush, restore = (_FLUSH_X86, _RESTORE_X86) if target.is_x86 else (_FLUSH_ARM, _RESTORE_ARM)
    main = _MAIN.format(
        entry=ENTRY, flush=flush, restore=restore, row_bytes=sizes["rows"], attributes=target.attributes
    )
    return Module("\n".join([*library.definitions.values(), run, main]), places, sizes)
