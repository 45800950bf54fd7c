"""A sweep that is ready to run: its solver, and what keeps the results."""

from dataclasses import dataclass

from sweep.execution.reduction import Reduction
from sweep.execution.selection import Selection
from sweep.grid.grid import Grid
from sweep.grid.output import Output
from sweep.grid.sweep_file import Sweep
from sweep.model.model import Model
from sweep.solver.engine import Engine
from sweep.solver.request import Request


@dataclass(frozen=True)
class Job:
    engine: Engine
    grid: Grid
    keeper: Selection

    @classmethod
    def of(cls, sweep: Sweep) -> "Job":
        """Nothing is compiled yet. Raises InputError if the sweep asks for what cannot be had."""
        engine = Engine(sweep.model, sweep.request)
        where = f"{sweep.origin}: "
        return cls.using(engine, sweep.model, sweep.request, sweep.output, sweep.grid, where)

    @classmethod
    def using(
        cls, engine: Engine, model: Model, request: Request, output: Output, grid: Grid, where: str
    ) -> "Job":
        asked = model, request, engine.variables, output
        keeper = Reduction(*asked, grid, where) if output.reduced else Selection(*asked, where)
        return cls(engine, grid, keeper)
