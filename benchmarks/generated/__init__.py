"""Is a converged answer right, on models that nobody has seen?

Each seed gives a problem with a known solution, and one of the ways to write it down. Run it with
`sweep bench --only generated`.
"""

import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import quad

import sweep

from ..tables import table
from .problems import POINTS, Expr, Problem, X, draw_problem
from .wording import Wording, Writer

TOLERANCE = 1e-8
FLOOR = 1e-3  # the problems are of order 1, and a smaller output is judged as if it were this large
NO_SOLUTION = 3
WITH_SENSITIVITIES, WITH_PROFILES = 0.25, 0.5  # shares of the models
SHARES = np.linspace(0, 1, 9)  # at which profiles are compared
PIECES = 64  # of the domain, which a quadrature takes one by one so as to miss no peak


@dataclass
class Outcome:
    """Of one model. It is `wrong` if any point is, and else `flagged` if any point is."""

    seed: int
    kind: str
    text: str
    wrong: list[str] = field(default_factory=list)
    flagged: list[str] = field(default_factory=list)


def _true_value(problem: Problem, expression: Expr, point: int) -> float:
    known = expression.xreplace({c: sp.Float(v[point], 30) for c, v in problem.constants.items()})
    if not isinstance(known, sp.Integral):
        return float(known)
    integrand, (left, right) = sp.lambdify(X, known.function, "scipy"), map(float, problem.domain)
    corners = [problem.constants[position][point] for position in problem.positions]
    nodes = np.unique([left, *np.linspace(0, 1, PIECES + 1), *corners, right])
    parts = zip(nodes, nodes[1:], strict=False)
    return sum(quad(integrand, a, b, epsabs=1e-15, epsrel=1e-12)[0] for a, b in parts)


def _errors(writer: Writer, result: Any, by: list[Expr], point: int) -> dict[str, float]:
    """Of everything that the result holds for this point, in the measure of the tolerance."""
    problem, errors = writer.problem, {}

    def compare(label: str, found: Any, true: Any) -> None:
        gap = np.abs(np.asarray(found) - true).max()
        errors[label] = float(np.nan_to_num(gap / max(np.abs(true).max(), FLOOR), nan=np.inf))

    for k, (_, exact) in enumerate(problem.outputs):
        compare(f"out{k}", result[f"out{k}"].values[point], _true_value(problem, exact, point))
        for row, symbol in enumerate(by):
            slope = exact.diff(symbol)
            found = result[f"out{k}_sensitivity"].values[row, point]
            compare(f"out{k} by {writer.names[symbol]}", found, _true_value(problem, slope, point))
    for name, own in writer.fields.items():
        if own in result:
            shares = SHARES if writer.length > 0 else SHARES[::-1]
            true = [_true_value(problem, problem.exact[name].subs(X, x), point) for x in shares]
            compare(own, result[own].values[point] / writer.sizes[name], np.array(true))
    return errors


def examine(seed: int, wording: Wording | None = None) -> Outcome:
    """The problem of this seed, in this wording or else in a random one."""
    problem, dice = draw_problem(seed), Random(f"wording {seed}")
    by = problem.differentiated_by if dice.random() < WITH_SENSITIVITIES else []
    with_profiles = dice.random() < WITH_PROFILES and problem.domain[1] == 1
    writer = Writer(problem, wording or Wording.drawn(dice), dice)
    outcome = Outcome(seed, problem.kind, writer.text())
    options: dict[str, Any] = {"sensitivities": [writer.names[symbol] for symbol in by]}
    options |= {"profiles": len(SHARES)} if with_profiles else {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "generated.toml")
        file.write_text(outcome.text, encoding="utf-8")
        try:
            result = sweep.solve(file, options, **writer.parameters)
        except sweep.InputError as refusal:
            outcome.flagged.append(f"refused: {refusal}")
            return outcome
    for point in range(POINTS):
        where = ", ".join(f"{name}={values[point]!r}" for name, values in writer.parameters.items())
        if status := int(result["status"][point]):
            faults = outcome.wrong if status == NO_SOLUTION else outcome.flagged
            faults.append(f"status {status} at {where}")
            continue
        name, error = max(_errors(writer, result, by, point).items(), key=lambda pair: pair[1])
        if error > TOLERANCE:
            outcome.wrong.append(f"{name} is off by {error:.1e} at {where}")
    return outcome


def examine_all(seeds: Iterable[int], say: Callable[[str], None]) -> dict[str, Any]:
    """The counts by kind of problem, and the models that went badly."""
    counts: dict[str, list[int]] = {}
    faults = []
    for outcome in map(examine, seeds):
        flagged = bool(outcome.flagged) and not outcome.wrong
        found = 1, flagged, bool(outcome.wrong)
        counts[outcome.kind] = np.add(counts.get(outcome.kind, 0), found).tolist()
        if outcome.wrong or flagged:
            faults.append(vars(outcome))
            fault = f"WRONG: {outcome.wrong[0]}" if outcome.wrong else outcome.flagged[0]
            say(f"  seed {outcome.seed}, {outcome.kind}: {fault}")
    return {"counts": counts, "faults": faults}


def report(found: dict[str, Any]) -> str:
    rows = [[kind.replace("_", " "), *counts] for kind, counts in found["counts"].items()]
    total = ["all", *np.sum([*found["counts"].values()], axis=0).tolist()]
    return table(["problem", "models", "with a flagged point", "with a wrong one"], [*rows, total])
