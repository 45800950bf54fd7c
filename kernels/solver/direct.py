"""Solutions at the target itself. Easy points end here, and never wait for the walk to compile."""

from kernels.lanes.jit import kernel
from kernels.lanes.types import WIDTH, local, where
from kernels.solver.start import start
from kernels.solver.stepping import Plan
from kernels.solver.store import (
    Floats,
    Indices,
    Store,
    begin_batch,
    load_parameters,
    overflowed,
    save,
)
from kernels.solver.workspace import Problem, Work


@kernel
def solve_directly(
    problem: Problem,
    work: Work,
    plan: Plan,
    parameters: Floats,
    points: Indices,
    iterations: Indices,
    store: Store,
) -> int:
    """Add to `store` what Newton's method finds from a guess, and set each point's `iterations`.

    Returns how many points were done before the store ran out of room.
    """
    found = local(1)
    for first in range(0, len(points), WIDTH):
        used = min(WIDTH, len(points) - first)
        solutions, cells = store.used[0], store.used[1]
        for lane in range(WIDTH):
            load_parameters(parameters, points[first + min(lane, used - 1)], work, lane)
        found[0] = where(start(problem, work, plan, begin_batch(problem, work, used)), 1, 0)
        for lane in range(used):
            iterations[first + lane] = work.iterations[0, lane]
            if found[0, lane]:
                save(work, lane, points[first + lane], store)
        if overflowed(store):
            store.used[0], store.used[1] = solutions, cells
            return first
    return len(points)
