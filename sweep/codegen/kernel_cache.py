"""Numba kernels in our own disk cache.

Numba's cache notices changes to one file only, and two processes that fill it can corrupt it.
"""

import hashlib
import logging
import pickle
import sys
from functools import cache as remembered
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

import kernels
from kernels.lanes.types import WIDTH
from sweep.codegen import cache


def cached(kernel: Any) -> Any:
    """`kernel`, which from now on is compiled once for each machine."""
    if "compile" not in vars(kernel):
        kernel.compile = partial(_compile, kernel, kernel.compile)
    return kernel


@global_compiler_lock
def _compile(kernel: Any, compile_afresh: Any, signature: tuple[Any, ...]) -> Any:
    def make() -> bytes:
        _announce()
        compile_afresh(signature)
        return serialize.dumps(kernel.overloads[signature]._reduce())

    if signature not in kernel.overloads:
        context = kernel.targetctx
        processor = context.codegen().magic_tuple()
        function = kernel.py_func.__module__, kernel.py_func.__qualname__, str(signature)
        key = function, processor, WIDTH, numba.__version__, sys.version, _source_hash()
        payload = cache.cached(hashlib.sha256(ascii(key).encode()).hexdigest(), make)
        if signature not in kernel.overloads:
            rtsys.initialize(
                context
            )  # all that loaded code needs of `refresh`, which takes a second
            result = CompileResult._rebuild(context, *pickle.loads(payload))
            context.insert_user_function(result.entry_point, result.fndesc, [result.library])
            kernel.add_overload(result)
    return kernel.overloads[signature].entry_point


@remembered
def _announce() -> None:
    logging.getLogger("sweep").warning("Compiling the solver. It takes up to half a minute, once.")


@remembered
def _source_hash() -> str:
    paths = sorted(Path(kernels.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()
