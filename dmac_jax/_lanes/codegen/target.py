"""The processor and the system that code is made for."""

import functools
import platform
from typing import NamedTuple

import llvmlite.binding as llvm

from ..stablehlo import Unsupported


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str
    vector_bytes: int
    registers: int

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86_64")

    @property
    def attributes(self) -> str:
        """Those of every function. A large frame must touch its pages in turn, or it could leap the stack's guard.

        On Windows LLVM sees to that unasked, and would take the attribute for the name of a function to call.
        """
        probes = "" if "windows" in self.triple else '"probe-stack"="inline-asm" '
        return f'noinline nounwind {probes}"min-legal-vector-width"="{8 * self.vector_bytes}"'


@functools.cache
def host() -> Target:
    family = (triple := llvm.get_process_triple()).partition("-")[0]
    if family not in ("x86_64", "aarch64", "arm64"):
        raise Unsupported(f"the processor is {platform.machine()}, and lanes need x86-64 or ARM64")
    if family != "x86_64":
        # Every ARM64 has the vector unit that is needed. A core's name would imply more, which it may not offer.
        return Target(triple, "generic", "", 16, 32)
    features = llvm.get_host_cpu_features()
    size = 64 if features.get("avx512f") else 32 if features.get("avx") else 16
    return Target(triple, llvm.get_host_cpu_name(), features.flatten(), size, 32 if size == 64 else 16)
