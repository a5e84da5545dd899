"""From LLVM source to machine code in this process. It needs only llvmlite, so a rehearsal can load it alone."""

import ctypes
import struct
from collections.abc import Iterator

import llvmlite.binding as llvm

ENTRY = "dmac_lanes"


class CannotRun(Exception):
    """Why this system cannot run our machine code."""


class MachineCode:
    """The function `ENTRY` of some LLVM source, as `main`. Its memory is freed with this object."""

    def __init__(self, source: str, triple: str, cpu: str, features: str) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        try:
            llvm.check_jit_execution()
        except OSError as error:
            raise CannotRun(f"this system forbids executable memory (error {error.errno})") from None
        machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=2, jit=True)
        self._context = llvm.create_context()
        # The builder has done what LLVM's optimiser would, so only its code generator runs.
        with llvm.parse_assembly(source, self._context) as module:
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()
            code = machine.emit_object(module)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", self._context), machine)
        # LLVM's linker ends the process over a symbol that it cannot find, or leaves a call to nowhere.
        if missing := [name for name in imports(code) if not llvm.address_of_symbol(name)]:
            raise CannotRun(f"this system lacks the function {', '.join(missing)}")
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        if not (address := self._engine.get_function_address(ENTRY)):
            raise CannotRun("this system did not load the machine code")
        self.main = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int64)(address)

    def __del__(self) -> None:
        if hasattr(self, "_engine"):  # Its module must go before the context that holds it.
            self._engine.close()


def imports(code: bytes) -> list[str]:
    """The symbols that an object file needs from outside. It is Mach-O on macOS, and ELF elsewhere, Windows too."""
    starts = _of_elf(code) if code.startswith(b"\x7fELF") else _of_mach_o(code)
    return [code[start : code.index(0, start)].decode() for start in starts]


def _of_elf(code: bytes) -> Iterator[int]:
    """Where each undefined symbol's name starts."""
    first, size, count = struct.unpack_from("<40xQ10xHH", code)
    sections = [struct.unpack_from("<4xI16xQQI", code, first + i * size) for i in range(count)]
    for kind, start, length, names in sections:
        if kind == 2:  # SHT_SYMTAB
            symbols = struct.iter_unpack("<I2xH16x", code[start : start + length])
            yield from (sections[names][1] + name for name, section in symbols if name and not section)


def _of_mach_o(code: bytes) -> Iterator[int]:
    """The same, past the underscore that leads each name."""
    (count,), at = struct.unpack_from("<16xI", code), 32
    for _ in range(count):
        kind, size = struct.unpack_from("<II", code, at)
        if kind == 2:  # LC_SYMTAB
            start, length, names = struct.unpack_from("<8xIII", code, at)
            symbols = struct.iter_unpack("<IB11x", code[start : start + 16 * length])
            yield from (names + name + 1 for name, flags in symbols if flags & 0x0F == 1)  # N_UNDF and N_EXT
        at += size
