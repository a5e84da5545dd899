"""The processor, and LLVM's code generator for it."""

import ctypes
import functools
import platform
from typing import NamedTuple

import llvmlite.binding as llvm

from ..stablehlo import Unsupported


class Target(NamedTuple):
    cpu: str
    features: str
    is_x86: bool
    vector_bytes: int
    registers: int


@functools.cache
def host() -> Target:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    family = llvm.get_process_triple().partition("-")[0]
    if family not in ("x86_64", "aarch64", "arm64"):
        raise Unsupported(f"the processor is {platform.machine()}, and lanes need x86-64 or ARM64")
    if family != "x86_64":  # Every ARM64 has the vector unit that is needed.
        return Target(llvm.get_host_cpu_name(), "", False, 16, 32)
    features = llvm.get_host_cpu_features()
    size = 64 if features.get("avx512f") else 32 if features.get("avx") else 16
    return Target(llvm.get_host_cpu_name(), features.flatten(), True, size, 32 if size == 64 else 16)


class MachineCode:
    """The function `main` of some LLVM source. Its memory is freed with this object."""

    def __init__(self, source: str, target: Target) -> None:
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            target.cpu, target.features, opt=2, jit=True
        )
        # The builder has done what LLVM's optimiser would, so only its code generator runs.
        context = llvm.create_context()
        module = llvm.parse_assembly(source, context)
        module.verify()
        self._engine, self._context = llvm.create_mcjit_compiler(module, machine), context
        self._engine.finalize_object()
        signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int64)
        self.main = signature(self._engine.get_function_address("main"))

    def __del__(self) -> None:
        if hasattr(self, "_engine"):  # Its module must go before the context that holds it.
            self._engine.close()
