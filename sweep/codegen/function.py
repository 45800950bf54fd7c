"""What is to be compiled, and a name for it that is the same in every process."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sweep.model.expression import Node, walk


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


def fingerprint(roots: Iterable[Node]) -> str:
    """A hash of the graph under `roots`, and of their order."""
    roots = list(roots)
    index: dict[Node, int] = {}
    digest = hashlib.sha256()
    for node in walk(roots):
        index[node] = len(index)
        digest.update(ascii((node.op, [index[arg] for arg in node.args], node.value)).encode())
    digest.update(ascii([index[root] for root in roots]).encode())
    return digest.hexdigest()
