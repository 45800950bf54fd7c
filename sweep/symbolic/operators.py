"""The linear operator of a homotopy, inverted on quasipolynomials.

Its equations are solved in blocks, each after those that it depends on. A block has constant
coefficients, or is one equation of Euler's kind, as u'' + s/x u' is.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import sympy
from sympy import Expr, I, Poly, S
from sympy.utilities.iterables import strongly_connected_components

from sweep.symbolic.constants import Constants, NoClosedForm, parts
from sweep.symbolic.quasipolynomial import Mode, Quasipolynomial, waves
from sweep.symbolic.starts import power

Profile = dict[str, Quasipolynomial]  # by field
Row = Mapping[tuple[str, int], Quasipolynomial]  # the coefficient of each derivative of each field

D = sympy.Dummy("D")


class Operator:
    def __init__(self, rows: Mapping[str, Row], constants: Constants) -> None:
        self.rows, self.constants = rows, constants
        needs = [(name, other) for name, row in rows.items() for other, _ in row]
        self._blocks = [*map(self._block, strongly_connected_components(([*rows], needs)))]

    def particular(self, forcing: Profile, known: Profile | None = None) -> Profile:
        """A solution of L y = forcing. Of the fields that are `known`, it holds already."""
        found = dict(known or {})
        for block in self._blocks:
            if block.fields[0] not in found:
                rests = [forcing[name] - self._applied(name, found) for name in block.fields]
                solved = block.particular([each.settled(self.constants) for each in rests])
                found |= dict(zip(block.fields, solved, strict=True))
        return {name: found[name].settled(self.constants) for name in self.rows}

    def kernel(self) -> Iterator[Profile]:
        """Solutions of L y = 0 that span all those that are quasipolynomials."""
        nothing = dict.fromkeys(self.rows, Quasipolynomial())
        for block in self._blocks:
            for solution in block.kernel():
                yield self.particular(nothing, dict(zip(block.fields, solution, strict=True)))

    def _applied(self, name: str, fields: Profile) -> Quasipolynomial:
        terms = self.rows[name].items()
        return Quasipolynomial.sum(
            c * fields[f].derivative(k) for (f, k), c in terms if f in fields
        )

    def _block(self, fields: list[str]) -> "_Constant | _Euler":
        """Each equation is first divided by the coefficient of its highest derivative."""
        scales, rows = [], []
        for name in fields:
            own = {key: c for key, c in self.rows[name].items() if key[0] in fields}
            leading = own[max(key for key in own if key[0] == name)]
            scales.append(power(leading, S.NegativeOne))
            rows.append({key: (c * scales[-1]).settled(self.constants) for key, c in own.items()})
        if all(c.constant is not None for row in rows for c in row.values()):
            return _Constant(fields, rows, scales, self.constants)
        highest = max(k for _, k in rows[0])
        if len(fields) == 1 and all(
            c.terms.keys() == {Mode(k - highest)} for (_, k), c in rows[0].items()
        ):
            return _Euler(fields, rows[0], scales[0], self.constants)
        varying = [c for row in rows for c in row.values() if c.constant is None]
        names = sorted({s.name for c in varying for t in c.terms.values() for s in t.free_symbols})
        mend = f" Fixing a parameter may help, as {names[0]}=0" if names else ""
        raise NoClosedForm(
            f"at p = 0 the equation of {fields[0]} has coefficients that vary with position, and "
            f"is not of Euler's kind{'.' * bool(mend)}{mend}"
        )


class _Constant:
    """P(D) y = f. With det P(D) w = f, the solution is y = adj P(D) w."""

    def __init__(
        self,
        fields: list[str],
        rows: Sequence[Row],
        scales: list[Quasipolynomial],
        constants: Constants,
    ) -> None:
        self.fields, self.constants, self._scales = fields, constants, scales
        matrix = sympy.zeros(len(fields))
        for i, row in enumerate(rows):
            for (name, k), c in row.items():
                matrix[i, fields.index(name)] += c.constant * D**k
        self._determinant = Poly(matrix.det(method="berkowitz"), D)
        self._adjugate = matrix.adjugate(method="berkowitz")

    def particular(self, forcing: Sequence[Quasipolynomial]) -> list[Quasipolynomial]:
        scaled = map(Quasipolynomial.__mul__, forcing, self._scales)
        return self._from_potentials([*map(self._inverse, scaled)])

    def kernel(self) -> Iterator[list[Quasipolynomial]]:
        count = len(self.fields)
        for factor, multiplicity in sympy.factor_list(self._determinant.as_expr(), D)[1]:
            for root, j in product(self._roots(Poly(factor, D).all_coeffs()), range(multiplicity)):
                for wave, place in product(filter(None, waves(j, root)), range(count)):
                    yield self._from_potentials([wave * int(k == place) for k in range(count)])

    def _from_potentials(self, potentials: Sequence[Quasipolynomial]) -> list[Quasipolynomial]:
        return [
            Quasipolynomial.sum(
                w.derivative(k) * c
                for entry, w in zip(row, potentials, strict=True)
                for (k,), c in Poly(entry, D).terms()
            )
            for row in self._adjugate.tolist()
        ]

    def _inverse(self, forcing: Quasipolynomial) -> Quasipolynomial:
        """On exp(a x) times a polynomial, det P(D) acts as det P(D + a) on the polynomial. That is
        triangular, after one integration for each time that a is a root."""
        terms, settled = [], self.constants.settled
        for rate, polynomial in forcing.by_rate().items():
            if min(polynomial) < 0:
                raise NoClosedForm("a source term has a negative power of the coordinate")
            shifted = Poly(self._determinant.as_expr().subs(D, D + rate), D).all_coeffs()
            q = [*map(settled, reversed(shifted))]
            resonance = next(k for k, c in enumerate(q) if c != 0)
            solved: dict[int, Expr] = {}
            for j in range(max(polynomial), -1, -1):
                above = (c * math.perm(j + k, k) * solved.get(j + k, 0) for k, c in enumerate(q))
                rest = polynomial.get(j, 0) - sympy.Add(*above)
                pivot = q[resonance] * math.perm(j + resonance, resonance)
                solved[j + resonance] = settled(rest / pivot)
            terms += [(Mode(j, rate), c) for j, c in solved.items()]
        return Quasipolynomial(terms)

    def _roots(self, coefficients: list[Expr]) -> list[Expr]:
        """Highest power first."""
        if len(coefficients) <= 2:
            return [-c / coefficients[0] for c in coefficients[1:]]
        if not any(coefficients[1::2]) and len(coefficients) % 2:
            roots = map(self._square_root, self._roots(coefficients[::2]))
            return [sign * root for root in roots for sign in (1, -1)]
        if len(coefficients) == 3:
            a, b, c = coefficients
            middle = self.constants.settled(-b / (2 * a))
            return [middle + sign * self._square_root(middle**2 - c / a) for sign in (1, -1)]
        degree = len(coefficients) - 1
        raise NoClosedForm(f"the characteristic polynomial has a factor of degree {degree}")

    def _square_root(self, square: Expr) -> Expr:
        (a, b), root = parts(square), self.constants.root
        if b == 0:
            return root(a) if self.constants.is_positive(a) else I * root(-a)
        real = root((sympy.sqrt(a**2 + b**2) + a) / 2)
        return real + I * self.constants.settled(b / (2 * real))


class _Euler:
    """It takes x^j to q(j) x^(j - n), where n is its order."""

    def __init__(
        self, fields: list[str], row: Row, scale: Quasipolynomial, constants: Constants
    ) -> None:
        self.fields, self.constants, self._scale = fields, constants, scale
        self._order = max(k for _, k in row)
        self._indicial = sympy.Add(
            *(sympy.ff(D, k) * c for (_, k), each in row.items() for c in each.terms.values())
        ).expand(func=True)

    def particular(self, forcing: Sequence[Quasipolynomial]) -> list[Quasipolynomial]:
        terms = []
        for (j, rate), coefficient in (forcing[0] * self._scale).terms.items():
            pivot = self.constants.settled(self._indicial.subs(D, j + self._order))
            if rate != 0 or pivot == 0:
                kind = "an exponential integral" if rate != 0 else "a logarithm"
                raise NoClosedForm(f"the term of {self.fields[0]} holds {kind}")
            terms.append((Mode(j + self._order), coefficient / pivot))
        return [Quasipolynomial(terms)]

    def kernel(self) -> Iterator[list[Quasipolynomial]]:
        for root in sympy.roots(self._indicial, D, cubics=False, quartics=False):
            if root.is_Integer:
                yield [Quasipolynomial.of(S.One, int(root))]
