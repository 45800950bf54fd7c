"""What the solver knows of a problem, and the memory in which it works on WIDTH of them.

A *vector* is HEAD rows of scalars, then a Legendre series for each cell and field. Scalar 0 is the
logarithm of the factor on the continuation parameter, so it is 0 at the point that was asked for.
Any others place the edges of a dead core. A lane with fewer cells than its neighbours holds
nonsense beyond its last one, which nothing may read unmasked.
"""

from dataclasses import dataclass, fields

from kernels.lanes.record import Record
from kernels.lanes.types import Rows
from kernels.profiles import TERMS
from kernels.solver.scheme import POINTS, SITES

HEAD = 3


# The rows of `limits`. A walk ends beyond the first two; no solution may pass the next two.
# E_FOLD is 0, but for a logarithm: by how much it falls as a dead core comes e times nearer.
EXIT_FLOOR, EXIT_CEILING, FLOOR, CEILING, E_FOLD, LIMITS = range(6)


@dataclass(frozen=True)
class Problem(Record):
    """Sizes, and addresses of generated functions.

    Some are of `Work.uniform` and perhaps of *sites*: the coordinate, then the value, slope and
    curvature of each field.
    """

    fields: int
    parameters: int
    edges: int  # scalars beyond the first; edge k is fixed by field k being 0 at the left end
    integrals: int
    watches: int
    probes: int
    results: int
    least_cells: int
    nesting: int  # of integrals within integrals; 0 without any
    rough: int  # the first integrands stand for equations that may jump: every mesh resolves them
    step: int  # (work, cells): see `Elimination`
    step_with_drift: int
    sample: int  # (work, cells): `scratch` -> `sites`, at all SITES
    trace_ends: int  # (work, cells): `state` -> `ends`
    guess: int  # coordinate -> fields
    limits: int  # () -> LIMITS rows for each field
    integrands: int  # site -> `integrals` values
    misfits: int  # site at an end -> for each field, its curvature less what its equation asks for
    feedback: int  # site -> 1 if there is positive feedback on the way from the guess
    watched: int  # site -> `watches` values that must converge as fields do
    positions: int  # () -> the coordinate of each probe
    outputs: int  # () -> `results` values, then the natural size of each


@dataclass(frozen=True)
class Work(Record):
    """Each member is rows of lanes."""

    fields: int
    edges: int
    max_cells: int
    length: int  # of a vector

    uniform: Rows  # the scalars, the parameters, then the facts
    limits: Rows
    active: Rows
    cells: Rows
    mesh: Rows
    state: Rows  # vector: the current solution
    tangent: Rows  # vector: along the curve of solutions
    step: Rows  # vectors: Newton's correction, then the response to each scalar
    scratch: Rows  # vector
    base: Rows  # vector: where a damped step starts
    stride: Rows  # vector: that step, undamped
    scale: Rows  # of each field, for corrections and the mesh
    metric: Rows  # weight of each field in inner products
    error: Rows  # of each cell
    sizes: Rows  # wanted cell size at each node

    anchor: Rows  # vector: the last solution accepted, with its
    anchor_tangent: Rows
    anchor_mesh: Rows
    anchor_cells: Rows

    iterations: Rows  # Newton steps so far
    contraction: Rows  # of the first two corrections of the last Newton iteration
    parity: Rows  # sign of the Jacobian's determinant
    unstable: Rows  # 1 if a pivot has had the wrong sign
    growth: Rows  # the integral of the rate at which the sources alone would amplify a disturbance
    limit: Rows  # the `Limit` that was met last
    norms: Rows  # of the last two corrections, for each field

    ends: Rows  # the facts begin. For each field: value and slope at 0, then at 1
    extent: Rows  # for each field: bounds below and above
    integrals: Rows  # for each integrand: its integral and that of its magnitude
    probes: Rows  # for each probe and field: value, slope and curvature

    coarse: Rows  # results of `Problem.outputs`
    fine: Rows

    sites: Rows
    lines: Rows
    other_lines: Rows
    conditions: Rows
    jumps: Rows
    blocks: Rows
    links: Rows

    defects: Rows


def allocate(problem: Problem, max_cells: int) -> Work:
    """Pages that a short mesh never reaches cost no memory."""
    m, n = problem.fields, max_cells + 1
    columns = 2 * m + 1 + HEAD
    length = HEAD + n * m * TERMS
    outputs = max(m * (columns + m), problem.integrals, problem.watches, problem.probes)
    inputs = HEAD + problem.parameters
    counts = {
        "uniform": inputs + 6 * m + 2 * problem.integrals + 3 * m * problem.probes,
        "limits": LIMITS * m,
        "step": (2 + problem.edges) * length,
        "norms": 2 * m + 2,
        "sites": n * SITES * (1 + 3 * m),
        "conditions": 2 * m * columns,
        "jumps": 2 * m * (n + 1),
        "blocks": m * POINTS * n * columns,
        "links": n * m * columns,
        "defects": n * problem.integrals,
        **dict.fromkeys(
            ("state", "tangent", "scratch", "base", "stride", "anchor", "anchor_tangent"), length
        ),
        **dict.fromkeys(("mesh", "anchor_mesh", "error"), n + 1),
        **dict.fromkeys(("scale", "metric"), m),
        **dict.fromkeys(("coarse", "fine"), 2 * problem.results),
        **dict.fromkeys(("lines", "other_lines"), n * SITES * outputs),
        "sizes": 3 * (n + 1),
    }
    names = [member.name for member in fields(Work) if member.type is Rows]
    members = {name: Rows(counts.get(name, 1)) for name in names}
    facts = members["uniform"] + inputs
    members |= {
        "ends": facts,
        "extent": facts + 4 * m,
        "integrals": facts + 6 * m,
        "probes": facts + 6 * m + 2 * problem.integrals,
    }
    return Work(m, problem.edges, max_cells, length, **members)
