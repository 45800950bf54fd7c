"""A model and a request, ready to be solved for any points."""

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweep.errors import InputError
from sweep.files import suggest
from sweep.model.model import Model
from sweep.sharing import shared_property
from sweep.solver.request import Request
from sweep.solver.variables import describe

if TYPE_CHECKING:
    from sweep.closed_forms import ClosedForms
    from sweep.solver.formulation.programs import Programs

# Points solved together. It bounds the memory that meshes take, and has no effect on results.
BLOCK = {"first": 16384, "all": 8192}

Arrays = dict[str, NDArray[Any]]


def _check(model: Model, kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"Model {model.name} has no {kind} {name!r}.{suggest(name, known)}")


class Engine:
    """Making one is cheap. It compiles on first use, and then threads may share it."""

    def __init__(self, model: Model, request: Request) -> None:
        _check(model, "approximation", request.approximations, model.approximations)
        _check(model, "derived profile", request.derived, model.derived)
        self.model, self.request = model, request
        self.variables, self._prepared = describe(model, request), False

    @shared_property
    def _forms(self) -> "ClosedForms | None":
        if not self.request.approximations:
            return None
        from sweep.closed_forms import ClosedForms

        return ClosedForms(self.model, self.request.approximations)

    @shared_property
    def programs(self) -> "Programs":
        from sweep.solver.formulation.programs import Programs

        model, request = self.model, self.request
        assists = [node.args[0] for node in self._forms.assists] if self._forms else []
        derived = [model.derived[name] for name in request.derived] if request.positions else []
        outputs = [*model.outputs.values(), *assists]
        return Programs(model, outputs, derived, request.settings.max_cells)

    def prepare(self) -> None:
        """Compile, or load from the disk cache, what every point needs."""
        if not self._prepared:
            self.solve(np.full((len(self.model.parameters), 1), np.nan))
            self._prepared = True

    def solve(self, parameters: ArrayLike) -> Arrays:
        """An array for each of `variables`, from (the model's parameters in order, points)."""
        from sweep.codegen.machine import require_compiler

        require_compiler()  # before any kernel is imported
        from sweep.solver.search.block import solve_block

        parameters = np.asarray(parameters, np.float64)
        request, count = self.request, parameters.shape[1]
        sizes = {
            "approximation": len(request.approximations),
            "branch": request.settings.max_branches,
            "fold_index": request.settings.max_branches,
            self.model.coordinate: len(request.positions),
        }
        results = {}
        for name, variable in self.variables.items():
            shape = (
                *map(sizes.__getitem__, variable.before),
                count,
                *map(sizes.__getitem__, variable.after),
            )
            results[name] = np.full(
                shape, np.nan if variable.dtype == "float64" else 0, variable.dtype
            )
        size = BLOCK[request.settings.branches]
        for first in range(0, count, size):
            block = slice(first, first + size)
            out = {
                name: array[:, block] if self.variables[name].before else array[block]
                for name, array in results.items()
            }
            with np.errstate(all="ignore"):
                solve_block(self.programs, self._forms, request, parameters[:, block].copy(), out)
        return results
