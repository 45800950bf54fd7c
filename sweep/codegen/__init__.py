"""Expression graphs to vector machine code. Importing this loads neither Numba nor SymPy."""

from sweep.codegen.build import compile_functions
from sweep.codegen.calling import call
from sweep.codegen.function import Function

__all__ = ["Function", "call", "compile_functions"]
