"""The unknowns of an approximation: which equation fixes which, and which are found together."""

from collections.abc import Sequence

import numpy as np

from sweep.expr.expression import Node, walk
from sweep.model.model import Unknown

Block = tuple[Unknown, ...]


def matched(symbols: Sequence[Node], equations: Sequence[Node]) -> list[int]:
    """For each equation, the place of the unknown that it fixes; -1 if none is left for it.

    That is the one under which it is written, if every equation holds its own. In a system it need
    not: u(1) = 1 may stand under any constant of a trial function.
    """
    held = [set(walk([equation])) for equation in equations]
    incidence = np.array([[symbol in nodes for symbol in symbols] for nodes in held])
    if all(row[k] for k, row in enumerate(incidence)):
        return list(range(len(symbols)))
    from scipy.sparse import csgraph, csr_array  # slow to import, and rarely needed

    return csgraph.maximum_bipartite_matching(csr_array(incidence), "column").tolist()


def needs(unknowns: Sequence[Unknown]) -> dict[Node, set[Node]]:
    """For each symbol: itself, and those without which it cannot be found, however indirectly.

    The residual holds every unknown. Those whose equations follow a minimised one are solved anew
    at each trial value of it, so the minimum does not wait for them.
    """
    symbols = {each.symbol for each in unknowns}
    least = {each.symbol for each in unknowns if each.equation is None}
    used = {each.symbol: symbols & {each.symbol, *walk(each.roots)} for each in unknowns}
    for symbol in least:
        used[symbol] |= least
    for middle in symbols:  # Warshall's closure
        for others in used.values():
            others |= used[middle] if middle in others else set()
    earlier = {symbol for symbol in symbols if least.isdisjoint(used[symbol])}
    return {
        symbol: others | earlier if symbol in least else others for symbol, others in used.items()
    }


def blocks(unknowns: Sequence[Unknown]) -> list[Block]:
    """Those that need one another, with each block after all that it needs."""
    needed = needs(unknowns)
    found: dict[frozenset[Node], list[Unknown]] = {}
    for each in unknowns:
        found.setdefault(frozenset(needed[each.symbol]), []).append(each)
    return [tuple(found[key]) for key in sorted(found, key=len)]
