"""IR text to machine code for the processor at hand. Nothing is kept on disk, so each node compiles its own."""

from __future__ import annotations

import os
import re
import threading
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple


class MachineCode(NamedTuple):
    address: int
    owner: object
    """Keeps the code in memory."""


_COMPILING = threading.Lock()
# Its logarithm, sine and cosine have been the same since.
_OLDEST_GLIBC = (2, 28)


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def _processor() -> dict[str, str]:
    return {"cpu": _llvm().get_host_cpu_name(), "features": _llvm().get_host_cpu_features().flatten()}


def has_wide_vectors() -> bool:
    """Whether a register holds eight doubles, and not four or two."""
    with _COMPILING:
        return "+avx512f" in _processor()["features"]


@cache
def can_match_library() -> bool:
    """Whether ``elementary`` applies: the C library is GNU's, and the processor has a fused multiply-add."""
    if "CS_GNU_LIBC_VERSION" not in os.confstr_names:
        return False
    with suppress(OSError), _COMPILING:
        version = re.findall(r"\d+", os.confstr("CS_GNU_LIBC_VERSION") or "")
        return tuple(map(int, version)) >= _OLDEST_GLIBC and "+fma" in _processor()["features"].split(",")
    return False


def _set_options(*, reorder: bool = True, tune_loops: bool = True, reorder_again: bool = True) -> None:
    """They hold for the whole process. The defaults are LLVM's."""
    options = {"enable-misched": reorder, "disable-lsr": not tune_loops, "disable-post-ra": not reorder_again}
    for key, value in options.items():
        _llvm().set_option("", f"-{key}={value:d}")


def compile_function(
    text: str, function: str, *, optimise: bool = True, reorder: bool = True, tune_loops: bool = True
) -> MachineCode:
    """In a long block, LLVM's reordering saves registers by finishing one part of a wide vector before it starts the
    next. That leaves the processor waiting on a single chain of results, so such blocks are best left in order.
    To ``tune_loops`` is to rewrite their addresses, which takes long and gains nothing where an element is one double.
    """
    with _COMPILING:
        llvm = _llvm()
        machine = llvm.Target.from_default_triple().create_target_machine(
            opt=2 * optimise, jit=True, **(_processor() if optimise else {})
        )
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        engine = llvm.create_mcjit_compiler(module, machine)
        # A second reordering, after registers are allocated, takes a tenth of the time and gains nothing.
        _set_options(reorder=reorder, tune_loops=tune_loops, reorder_again=False)
        try:
            engine.finalize_object()
        finally:
            _set_options()
        return MachineCode(engine.get_function_address(function), engine)
