"""What a cluster's worker runs. It needs this package, and no input file of the client's."""

import functools
import json
import pickle
import socket
from collections.abc import Callable
from typing import Any, NamedTuple

from sweep.errors import RunError
from sweep.execution.job import Job
from sweep.execution.version import code_version
from sweep.grid.grid import Grid
from sweep.grid.output import Output
from sweep.model import parse_model
from sweep.model.model import Model
from sweep.solver.request import Request


class Order(NamedTuple):
    model_text: str
    formulas: str  # as JSON
    request: Request
    output: Output
    grid: Grid
    work: Callable[[Job], Any]


def serve(version: str, order: bytes) -> Any:
    """Every release keeps this name and signature, so that a mismatch can always be reported."""
    if version != code_version():
        raise RunError(
            f"A worker on {socket.gethostname()} has bvp-sweep {code_version()}, but this run has "
            f"{version}. Install the same version on every worker, and restart them."
        )
    text, formulas, request, output, grid, work = pickle.loads(order)
    return work(Job.make(_model(text, formulas), request, output, grid))


@functools.lru_cache(maxsize=8)
def _model(text: str, formulas: str) -> Model:
    return parse_model(text, "model", json.loads(formulas))
