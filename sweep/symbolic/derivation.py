"""The terms of a series, order by order: the recurrences of `taylor.Tape` on quasipolynomials."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache

import sympy
from sympy import Expr, Rational, S

from sweep.expr.algebra import TRUE, degrees, leaves, partial
from sweep.expr.expression import Node, number, parameter, variable
from sweep.expr.fluxes import has_switch, written_out
from sweep.expr.rewrite import at_position, rewrite
from sweep.expr.taylor import EMBEDDING, Recurrence, Tape, at_start
from sweep.model.model import Homotopy, Model
from sweep.symbolic.constants import Constants, NoClosedForm
from sweep.symbolic.operators import Operator, Profile
from sweep.symbolic.quasipolynomial import Quasipolynomial
from sweep.symbolic.starts import Starts


class _Tape(Tape):
    def _power(self, node: Node, a: Node, n: Node) -> Recurrence:
        """One formula serves all exponents, the whole ones too, unless the base starts from 0."""
        if n.op == "number" or self.varies(n):
            return super()._power(node, a, n)
        return self._any_power(node, a, n, TRUE)


class Derivation:
    """`terms` has a profile for each order so far. `fixed` parameters are replaced by numbers."""

    def __init__(
        self, model: Model, homotopy: Homotopy, fixed: Mapping[str, float], constants: Constants
    ) -> None:
        if model.unknowns:
            raise NoClosedForm("with unknown constants, the problem at p = 0 is not linear")
        if any(map(has_switch, leaves(homotopy.balances.values(), "slope"))):
            raise NoClosedForm("a switch within a derivative makes the terms piecewise")
        self.model, self.constants = model, constants
        self.terms: list[Profile] = []
        self._fixed = {parameter(name): number(value) for name, value in fixed.items()}
        self._functionals: dict[Node, Node] = {}  # the `at` or `integral` that a variable is
        self._equations = {n: self._plain(written_out(r)) for n, r in homotopy.balances.items()}
        sides = zip((homotopy.left, homotopy.right), model.domain, strict=True)
        rows = [at_position(root, end) for roots, end in sides for root in roots]
        self._conditions = [*map(self._plain, [*rows, *homotopy.other])]
        roots = [*self._equations.values(), *self._conditions]
        roots += [node.args[0] for node in self._functionals.values()]
        self._tape = _Tape(roots, leaves(roots, "field", "variable"))
        self._history: dict[tuple[Node, int], Quasipolynomial] = {}
        self._convolution = cache(self._convolution_of)
        self._nothing = dict.fromkeys(model.fields, Quasipolynomial())
        self._start = self._starts(self._nothing)
        self._operator = Operator({n: self._row(r) for n, r in self._equations.items()}, constants)
        self._kernel, self._inverse = self._boundary_problem()

    def advance(self) -> None:
        """Solve for the next term."""
        forcing = self._coefficients([*self._equations.values()], self._nothing)
        sources = {name: f * -1 for name, f in zip(self._equations, forcing, strict=True)}
        term = self._operator.particular(sources)
        misses = [each.constant for each in self._coefficients(self._conditions, term)]
        misses = [*map(self.constants.settled, misses)]
        weights = [self.constants.settled(-_dot(row, misses)) for row in self._inverse]
        if any(weights[len(self._kernel) :]):
            raise NoClosedForm("no polynomial times an exponential meets the boundary conditions")
        for weight, solution in zip(weights, self._kernel, strict=False):
            term = {name: each + solution[name] * weight for name, each in term.items()}
        self.terms.append({name: each.settled(self.constants) for name, each in term.items()})
        self._start = self._starts(self.terms[0]) if len(self.terms) == 1 else self._start

    def outputs(self) -> dict[str, list[Expr]]:
        """What each term adds to those outputs that are linear in values of the fields."""
        found = {}
        for name, output in self.model.outputs.items():
            values = leaves([output], "at")
            others = leaves([output], "integral", "maximum", "argmax", "dead_core")
            if degrees([output], values)[output] == 1 and not others:
                with suppress(NoClosedForm, ZeroDivisionError):
                    root = self._plain(output)
                    sums = [self._starts(term)(root) for term in [self._nothing, *self.terms]]
                    steps = [sums[1], *(each - sums[0] for each in sums[2:])]
                    found[name] = [self.constants.settled(each.constant) for each in steps]
        return found

    def constant(self, root: Node) -> Expr:
        """An expression of parameters."""
        return self._start.constant(self._plain(root), "a value")

    def _plain(self, root: Node) -> Node:
        """With the fixed parameters put in, and a variable for each functional."""

        def replace(node: Node) -> Node:
            if node.op not in ("at", "integral"):
                return self._fixed.get(node, node)
            functional = Node(node.op, tuple(map(self._plain, node.args)))
            known = {each: name for name, each in self._functionals.items()}
            name = known.get(functional, variable(("functional", len(known))))
            self._functionals[name] = functional
            return name

        return rewrite(root, replace)

    def _starts(self, profile: Profile) -> Starts:
        """Values at p = 0, if that is the first term."""

        def leaf(node: Node) -> Quasipolynomial:
            if node.op == "field":
                return profile[node.value[0]].derivative(node.value[1])
            functional = self._functionals[node]
            return self._read(functional, starts(at_start(functional.args[0])))

        starts = Starts(self.constants, leaf)
        return starts

    def _read(self, functional: Node, profile: Quasipolynomial) -> Quasipolynomial:
        def at(function: Quasipolynomial, position: Node) -> Expr:
            position = self._plain(position)
            if position.op == "number" and abs(position.value) == float("inf"):
                return function.at(S(position.value), self.constants)
            return function.at(self._start.constant(position, "a value"), self.constants)

        if functional.op == "at":
            return Quasipolynomial.of(at(profile, functional.args[1]))
        left, right = (at(profile.antiderivative(), end) for end in self.model.domain)
        return Quasipolynomial.of(right - left)

    def _row(self, equation: Node) -> dict[tuple[str, int], Quasipolynomial]:
        start = at_start(equation)
        fields = sorted(leaves([start], "field"), key=lambda node: node.value)
        row = {node.value: self._start(partial(start, node)) for node in fields}
        return {key: coefficient for key, coefficient in row.items() if coefficient}

    def _boundary_problem(self) -> tuple[list[Profile], list[list[Expr]]]:
        """The free solutions, and a left inverse of what they add to the conditions. Its further
        rows give what is left over: a singular or infinite end excludes a free solution, and its
        condition must then hold by itself."""
        rests = self._coefficients(self._conditions, self._nothing)
        kernel, columns = [], []
        for solution in self._independent([*self._operator.kernel()]):
            with suppress(NoClosedForm):  # it is unbounded at an end
                values = zip(self._coefficients(self._conditions, solution), rests, strict=True)
                columns.append([(value - rest).constant for value, rest in values])
                kernel.append(solution)
        count = len(rests)
        matrix = [[*(c[i] for c in columns), *sympy.eye(count)[i, :]] for i in range(count)]
        if len(_reduce(matrix, len(kernel), self.constants)) < len(kernel):
            raise NoClosedForm("the problem at p = 0 has no single solution, so there is no series")
        return kernel, [row[len(kernel) :] for row in matrix]

    def _independent(self, solutions: list[Profile]) -> Iterator[Profile]:
        modes = dict.fromkeys((n, m) for each in solutions for n in each for m in each[n].terms)
        matrix = [[each[n].terms.get(m, S.Zero) for each in solutions] for n, m in modes]
        return map(solutions.__getitem__, _reduce(matrix, len(solutions), self.constants))

    def _coefficients(self, roots: Sequence[Node], term: Profile) -> list[Quasipolynomial]:
        """Those of the next order, if that is its term."""
        if not self.terms:
            return [*map(self._starts(term), map(at_start, roots))]
        return self._of_order(roots, len(self.terms), term)

    def _of_order(self, roots: Sequence[Node], k: int, term: Profile) -> list[Quasipolynomial]:
        @cache
        def coefficient(node: Node) -> Quasipolynomial:
            if node is EMBEDDING or not self._tape.varies(node):
                return Quasipolynomial.of(int(node is EMBEDDING and k == 1))
            if node.op == "field":
                return term[node.value[0]].derivative(node.value[1])
            if functional := self._functionals.get(node):
                return self._read(functional, coefficient(functional.args[0]))
            step = self._tape.recurrences[node]
            if step.choice:
                return coefficient(step.choice[1 if self._start.holds(step.choice[0]) else 2])
            operands = ((coefficient(z), slope) for z, slope in step.slopes)
            chain = [each * self._start(slope) for each, slope in operands if each]
            total = Quasipolynomial.sum([*chain, self._convolution(node, k)])
            return total.settled(self.constants) if step.convolution else total

        return [*map(coefficient, roots)]

    def _convolution_of(self, node: Node, k: int) -> Quasipolynomial:
        if not (rule := self._tape.recurrences[node].convolution):
            return Quasipolynomial()
        pairs = {j: self._earlier(rule.a, j) for j in range(1, k)}
        pairs = {j: a * self._earlier(rule.b, k - j) for j, a in pairs.items() if a}
        tilted = (each * Rational(j, k) for j, each in pairs.items())
        sums = (
            (rule.weight, Quasipolynomial.sum(pairs.values())),
            (rule.tilt, Quasipolynomial.sum(tilted)),
        )
        return Quasipolynomial.sum(each * self._start(factor) for factor, each in sums if each)

    def _earlier(self, node: Node, k: int) -> Quasipolynomial:
        if (node, k) not in self._history:
            (coefficient,) = self._of_order([node], k, self.terms[k])
            self._history[node, k] = coefficient.settled(self.constants)
        return self._history[node, k]


def _dot(row: Sequence[Expr], column: Sequence[Expr]) -> Expr:
    return sympy.Add(*(a * b for a, b in zip(row, column, strict=True)))


def _reduce(matrix: list[list[Expr]], columns: int, constants: Constants) -> list[int]:
    """Gauss-Jordan elimination of the first columns, in place. Returns those with a pivot."""
    pivots: list[int] = []
    matrix[:] = [[*map(constants.settled, row)] for row in matrix]
    for column in range(columns):
        top = len(pivots)
        if rows := [i for i in range(top, len(matrix)) if matrix[i][column] != 0]:
            best = min(rows, key=lambda i: sympy.count_ops(matrix[i][column]))
            matrix[top], matrix[best] = matrix[best], matrix[top]
            unit = [constants.settled(entry / matrix[top][column]) for entry in matrix[top]]
            for i, row in enumerate(matrix):
                rests = (a - row[column] * b for a, b in zip(row, unit, strict=True))
                matrix[i] = unit if i == top else [*map(constants.settled, rests)]
            pivots.append(column)
    return pivots
