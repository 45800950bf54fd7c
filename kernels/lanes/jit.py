"""How Numba compiles the kernels.

Left alone, Numba optimises a function and generates its machine code once for itself and once
more within every caller, and again for each constant argument. For a solver six calls deep that
takes minutes. Here only a `kernel` becomes machine code, with all that it calls.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from kernels.lanes.passes import run_passes

njit: Any = numba.njit  # its annotations lack the options used here

# Division by zero must give inf or NaN, not raise. There is no fast-math: NaN signals failure.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


class _Bare(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Unoptimised(_Bare):
    """Code that is only ever linked into a kernel."""

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)  # there is nowhere to set it


def _closure(libraries: list[Any]) -> list[Any]:
    found = dict.fromkeys(libraries)
    for library in libraries:
        if isinstance(library, _Unoptimised):
            found |= dict.fromkeys(_closure(library._linking_libraries))
    return list(found)


class _Linked(_Bare):
    """A kernel. Its code is vectorised by hand."""

    def finalize(self) -> None:
        self._linking_libraries = _closure(self._linking_libraries)
        super().finalize()

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


@contextmanager
def without_collecting() -> Iterator[None]:
    """Compiling makes millions of objects, and little garbage."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _spare_from_collection() -> None:
    """Make every object old, without the look at each that a collection takes."""
    if not gc.get_freeze_count():  # what the user has frozen stays so
        gc.freeze()
        gc.unfreeze()


def _compiler(library: type) -> type:
    class WithLibrary(Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            with without_collecting():
                compiled = super().compile_extra(function)
                _spare_from_collection()
            return compiled

        def _compile_core(self) -> Any:
            return run_passes(self.state)

    return WithLibrary


def _routine(function: Callable[..., Any], forceinline: bool) -> Any:
    options = {
        "no_cpython_wrapper": True,
        "no_rewrites": True,
        "_nrt": False,
        "forceinline": forceinline,
    }
    dispatcher = njit(function, pipeline_class=_compiler(_Unoptimised), **options, **_OPTIONS)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, named: template(
        tuple(map(types.unliteral, args)), named
    )
    return dispatcher


def routine(function: Callable[..., Any]) -> Any:
    """Compiled, and called from compiled code only. It cannot allocate."""
    return _routine(function, forceinline=False)


def inline(function: Callable[..., Any]) -> Any:
    """A routine that is always written out where it is called."""
    return _routine(function, forceinline=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compiled, and called from Python without the GIL."""
    return njit(
        function, pipeline_class=_compiler(_Linked), no_rewrites=True, _nrt=False, **_OPTIONS
    )
