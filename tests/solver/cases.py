"""Small user models, and the comparison of their solutions with known ones."""

import json

import numpy as np

from sweep.model import parse_model
from sweep.solver.engine import Engine
from sweep.solver.request import Request, Settings

X = np.array([0, 1e-4, 0.003, 0.1, 0.25, 0.4999, 0.5, 0.62, 0.75, 0.99, 0.9999, 1])


def model(equations, left, right, parameters="", top="", other=(), **tables):
    """A model from the text of its file. Equations are {field: text}, or one text for u."""
    equations = {"u": equations} if isinstance(equations, str) else equations
    tables = {"equations": equations, "boundary": {"left": left, "right": right}} | tables
    tables["boundary"] |= {"other": other} if other else {}
    lines = ['name = "case"', top if "domain" in top else f"domain = [0, 1]\n{top}", "[parameters]"]
    lines += [f"{name} = {{}}" for name in parameters.split()]
    for table, entries in tables.items():
        lines.append(f"[{table}]")
        lines += [
            f"{key} = {v if table in ('bounds', 'unknowns') else json.dumps(v)}"
            for key, v in entries.items()
        ]
    return parse_model("\n".join(lines), "case.toml")


def solve(problem, positions=X, derived=(), settings=None, asked=None, **parameters):
    columns = np.broadcast_arrays(*(np.atleast_1d(parameters[name]) for name in problem.parameters))
    request = Request(
        Settings(**settings or {}), positions=tuple(positions), derived=derived, **asked or {}
    )
    return Engine(problem, request).solve(np.array(columns, float) if columns else np.empty((0, 1)))


def assert_promise(result, tolerance=1e-8, **expected):
    """Status 0, with outputs within the tolerance and fields within it of their magnitude."""
    assert result["status"].tolist() == [0] * len(result["status"])
    for name, exact in expected.items():
        exact = np.broadcast_to(exact, result[name].shape)
        size = np.abs(exact) if exact.ndim == 1 else np.abs(exact).max(axis=-1, keepdims=True)
        assert (np.abs(result[name] - exact) <= tolerance * size).all(), (
            name,
            np.abs(result[name] - exact) / size,
        )


def column(*values):
    return np.array(values, float)[:, None]
