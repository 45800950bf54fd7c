"""What is to be compiled."""

from collections.abc import Sequence
from dataclasses import dataclass

from sweep.expr.expression import Node


@dataclass(frozen=True)
class Function:
    """Becomes `void f(int64 count, double *uniform, double *varying, double *out)`.

    Memory is in rows of WIDTH doubles, one for each lane. `uniform` holds a row for each uniform
    input. For each of `count` sites in turn, `varying` holds a row for each varying input and
    `out` one for each output. Any node listed as an input counts as a leaf. A truth is 1.0 or 0.0.
    """

    uniform: Sequence[Node]
    varying: Sequence[Node]
    outputs: Sequence[Node]
    even: bool = False  # `count` always is, so that sites can be taken in pairs
