"""The call of the kernel that expands about solutions."""

import numpy as np

from kernels.collocation.store import Floats, Indices, Store
from kernels.estimate import expansion
from kernels.estimate.expansion import Found
from kernels.estimate.refinement import Accuracy
from sweep.codegen.kernel_cache import cached
from sweep.compiled.expanders import Expander
from sweep.solver.states.solutions import CELLS_EACH, Solutions, fill, new_store


def expand_about(
    expander: Expander,
    accuracy: Accuracy,
    parameters: Floats,
    points: Indices,
    seeds: Solutions | None,
) -> tuple[Found, Store]:
    """What was found for each of the points, and the store of the sums that are kept."""
    room, count, program = expander.room, len(points), expander.program
    groups, terms = room.expansion.groups, room.expansion.is_series * (room.expansion.count + 1)
    found = Found(
        np.full((groups, count), np.inf),
        np.full((groups, room.reader.results + 1, count), np.nan),
        np.full((groups, count * accuracy.keep), -1),
        np.empty((terms * room.problem.fields, count)),
    )
    entries = groups * count * accuracy.keep
    store, points = new_store(program, entries, CELLS_EACH * entries), np.ascontiguousarray(points)
    source, numbers = (seeds.store, seeds.numbers) if seeds else (store, points[:0])
    given = accuracy, parameters, points, source, np.ascontiguousarray(numbers)

    def run(done: int, store: Store) -> int:
        return cached(expansion.expand)(*expander.room, *given, done, found, store)

    return found, fill(store, count, run, *found)
