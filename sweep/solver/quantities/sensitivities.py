"""The derivatives of the outputs by parameters, at states that have been found."""

import numpy as np

from kernels.collocation.store import Floats
from kernels.estimate.refinement import Accuracy
from sweep.compiled.programs import Programs
from sweep.expr.evaluate import evaluate
from sweep.expr.expression import Node, depends, parameter
from sweep.formulation.form import AT_ONSET
from sweep.model.model import Model
from sweep.solver.quantities.expansions import expand_about
from sweep.solver.states.solutions import NO_DIGITS, Flags, Solutions


def find_sensitivities(
    programs: Programs, names: tuple[str, ...], accuracy: Accuracy, states: Solutions
) -> tuple[Floats, Floats]:
    """(parameter, output, state), NaN where undefined; and the error estimate of each state's."""
    expander, model = programs.sensitivities(states.program, names), programs.model
    cells = states.store.cells[states.numbers].astype(np.uint16)
    order = np.argsort(cells, kind="stable")  # like meshes share a batch
    seeds, places = states[order], np.empty_like(order)
    places[order] = np.arange(len(order))
    found, _ = expand_about(
        expander, accuracy._replace(keep=False), seeds.parameters, seeds.points, seeds
    )
    values = found.results[0, :-1].take(places, axis=-1).reshape(len(names), -1, len(states))
    estimate = found.estimates[0, places]
    if not (estimate < NO_DIGITS).all():
        values[..., estimate >= NO_DIGITS] = np.nan
    if AT_ONSET in states.program.parameters:
        onset = states.row(AT_ONSET)[states.points]
        values[..., onset > 0] = np.nan
    for row, name in zip(values, names, strict=True):
        for switch in programs.switches_of_parameters:
            if depends(switch, parameter(name)):
                row[:, _is_zero(switch, model, states)] = np.nan
    return values, np.where(np.isfinite(values).all(axis=(0, 1)), estimate, np.inf)


def _is_zero(root: Node, model: Model, states: Solutions) -> Flags:
    rows = states.parameters[:, states.points]
    return evaluate(root, dict(zip(model.parameters, rows, strict=False))) == 0
