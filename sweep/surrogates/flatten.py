"""From the tree of cells to the arrays of `lookup`."""

import numpy as np

from sweep.surrogates.chebyshev import basis_for
from sweep.surrogates.goal import Goal
from sweep.surrogates.lookup import _Tables
from sweep.surrogates.tree import Cell, State

GOOD, OUTSIDE, NOT_FITTED = 0, 1, 2  # what a surrogate returns


def flatten(goal: Goal, root: Cell) -> _Tables:
    """The cells are in the order of `root.leaves()`.

    A cut is a value of the input itself, and not of its logarithm, so that every language and
    every maths library finds the same cell.
    """
    spans, cells, basis = list(goal.ranges.values()), list(root.leaves()), basis_for(len(root.low))
    numbers = {cell: -1 - number for number, cell in enumerate(cells)}
    nodes = [root] if root.halves else []
    for number, node in enumerate(nodes):
        numbers[node] = number
        nodes += [half for half in node.halves or () if half.halves]
    axes = np.array([node.axis for node in nodes] or [0])  # with one cell, both ways lead to it
    middles = np.array([node.middle for node in nodes] or [1.0])
    cuts = goal.inputs_at(np.tile(middles[:, None], len(spans)))[np.arange(len(axes)), axes]
    children = [numbers[half] for node in nodes for half in node.halves or ()] or [-1, -1]

    logarithmic = np.array([span.scale == "log" for span in spans])
    ends = np.array([[span.first for span in spans], [span.last for span in spans]])
    first, last = np.log(ends, out=ends.copy(), where=logarithmic)
    low, high = np.array([cell.low for cell in cells]), np.array([cell.high for cell in cells])
    expansions = [expansion for cell in cells for expansion in cell.expansions]
    return _Tables(
        ends[0],
        ends[1],
        logarithmic.astype(int),
        axes,
        cuts,
        np.array(children),
        np.array([GOOD if cell.state is State.FITTED else NOT_FITTED for cell in cells]),
        (first + (low + high) / 2 * (last - first)).ravel(),
        (2 / ((high - low) * (last - first))).ravel(),
        np.cumsum([0, *(len(each.terms) for each in expansions)]),
        np.array([each.scale for each in expansions]),
        np.concatenate([basis.parents(each.terms) for each in expansions]),
        np.concatenate([basis.factor[each.terms] for each in expansions]),
        np.concatenate([each.coefficients for each in expansions]),
    )
