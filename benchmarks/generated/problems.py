"""Random problems whose solutions are known by construction.

A solution is drawn first, and SymPy gives the source that makes it one. Rates rise with their
field and conditions are dissipative, so it is the only solution. All is dimensionless here;
`wording` turns a problem into a model file.
"""

from dataclasses import dataclass, field
from random import Random
from typing import Any

import sympy as sp

Expr = Any
X = sp.Symbol("X", real=True)
POINTS = 4  # for each problem: compiling it costs far more than solving these
Bracket, At, Integral, Highest, Argmax, DeadCore = map(
    sp.Function, ("Bracket", "At", "Integral", "Highest", "Argmax", "DeadCore")
)


def jet(name: str, order: int = 0) -> Expr:
    return sp.Symbol(name + "'" * order, real=True)


def derivative(expression: Expr) -> Expr:
    """Along the coordinate, of an expression of jets."""
    jets = [s for s in expression.free_symbols if s.name.rstrip("'") in ("u", "v")]
    chain = (expression.diff(s) * sp.Symbol(s.name + "'", real=True) for s in jets)
    return expression.diff(X) + sum(chain)


def written_out(expression: Expr) -> Expr:
    return expression.replace(Bracket, derivative)


@dataclass
class Problem:
    dice: Random
    kind: str = ""
    domain: tuple[Expr, Expr] = (sp.S.Zero, sp.S.One)
    constants: dict[Expr, list[float]] = field(default_factory=dict)  # at each point
    positions: set[Expr] = field(default_factory=set)  # those of them that lie in the domain
    exact: dict[str, Expr] = field(default_factory=dict)
    equations: dict[str, tuple[Expr, Expr]] = field(default_factory=dict)
    conditions: list[tuple[str, Expr, Expr]] = field(default_factory=list)  # side, left, right
    unknowns: dict[Expr, tuple[Expr, Expr]] = field(default_factory=dict)  # guess, true value
    outputs: list[tuple[Expr, Expr]] = field(default_factory=list)  # as asked for, and exactly
    strengths: list[Expr] = field(default_factory=list)  # constants that would do for continuation
    differentiated_by: list[Expr] = field(default_factory=list)
    positive: bool = True  # no field goes below 0
    smooth: bool = True  # its brackets may be written out

    def constant(self, low: float, high: float, varies: bool = False) -> Expr:
        """Drawn evenly on a logarithmic scale, to three digits."""
        draws = [low * (high / low) ** self.dice.random() for _ in range(POINTS if varies else 1)]
        symbol = sp.Symbol(f"c{len(self.constants)}", real=True)
        self.constants[symbol] = [float(f"{x:.3g}") for x in draws] * (POINTS // len(draws))
        return symbol

    def position(self) -> Expr:
        self.positions.add(symbol := self.constant(0.1, 0.9, self.dice.random() < 0.5))
        return symbol

    def any_of(self, *makers: Any) -> Any:
        return self.dice.choice(makers)()

    def at_solution(self, expression: Expr) -> Expr:
        jets = {
            symbol: self.exact[symbol.name[0]].diff(X, symbol.name.count("'"))
            for symbol in written_out(expression).free_symbols
            if symbol.name[0] in self.exact
        }
        true = {symbol: value for symbol, (_, value) in self.unknowns.items()}
        return written_out(expression).xreplace(jets | true)

    def add_equation(self, name: str, operator: Expr) -> None:
        self.equations[name] = operator, self.at_solution(operator)

    def add_condition(self, side: int, expression: Expr) -> None:
        value = self.at_solution(expression).subs(X, self.domain[side])
        self.conditions.append((("left", "right")[side], expression, value))

    def value(self, name: str, order: int, position: Expr) -> tuple[Expr, Expr]:
        return At(jet(name, order), position), self.exact[name].diff(X, order).subs(X, position)

    def integral(self, integrand: Expr) -> tuple[Expr, Expr]:
        return Integral(integrand), sp.Integral(self.at_solution(integrand), (X, *self.domain))


def _bump(p: Problem, narrowest: float = 0.02) -> Expr:
    return sp.exp(-(((X - p.position()) / p.constant(narrowest, 0.2)) ** 2))


def _profile(p: Problem, z: Expr = X) -> Expr:
    """Between 0.5 and 4 on 0..1."""
    k = p.constant(0.5, 8, varies=True)
    p.differentiated_by.append(k)
    return 2 + p.any_of(
        lambda: sp.sin(k * z + 1),
        lambda: sp.exp(-k * k * z),
        lambda: sp.tanh(5 * k * (z - p.position())),
        lambda: 1 / (1 + k * k * z**2),
        lambda: sp.log(1 + k * z) / 2,
        lambda: sp.erf(k * (z - sp.Rational(1, 3))),
        lambda: sp.atan(10 * k * (z - p.position())) / 2,
        lambda: sp.cosh(k * z) / sp.cosh(k),
        lambda: sp.sqrt(z + 1 / (k * k + 1)),
    )


def _rate(p: Problem, u: Expr) -> Expr:
    """It rises with u."""
    c = p.constant(0.3, 2.6)
    return p.any_of(
        lambda: u,
        lambda: u - c,
        lambda: u - c,
        lambda: u**3,
        lambda: sp.exp(u / (1 + c)),
        lambda: sp.sinh(u - c),
        lambda: u / (c + u),
        lambda: sp.sqrt(u),
        lambda: u**c,
        lambda: sp.Min(u, c) + u / 5,
        lambda: sp.Max(u - c, 0) + u / 5,
        lambda: (u - c) * sp.Abs(u - c) + u,
        lambda: sp.Piecewise((sp.sqrt(u - c) ** 3, u > c), (0, True)) + u,
        lambda: sp.tanh(u - c) + sp.atan(u) + u / 10,
        lambda: sp.log(1 + c * u),
        lambda: sp.besseli(1, u),
    )


def _reaction(p: Problem, u: Expr) -> Expr:
    p.strengths.append(strength := p.constant(0.3, 300, varies=True))
    activity = p.any_of(
        lambda: 1,
        lambda: 1,
        lambda: sp.Piecewise((1, p.position() > X), (p.constant(0.01, 0.5), True)),
        lambda: sp.Piecewise((1, p.position() < X), (sp.Rational(1, 20), True)),
        lambda: 1 + 5 * _bump(p),
        lambda: sp.Rational(1, 10) + sp.Abs(X - p.position()),
        lambda: sp.Min(1, sp.Rational(1, 10) + X / p.position()),
        lambda: 2 + sp.cos(7 * X),
    )
    return strength * activity * _rate(p, u)


def _diffusivity(p: Problem, u: Expr) -> Expr:
    return p.any_of(
        lambda: sp.S.One,
        lambda: 1 + p.constant(0.1, 5) * X**2,
        lambda: sp.exp(p.constant(0.2, 3) * X),
        lambda: 2 + sp.tanh((X - p.position()) / p.constant(0.01, 0.2)),
        lambda: 1 + p.constant(0.1, 2) * u**2,
        lambda: sp.exp(p.constant(0.1, 0.8) * u),
    )


def _convection(p: Problem, name: str) -> Expr:
    return p.any_of(
        lambda: 0,
        lambda: 0,
        lambda: p.dice.choice([1, -1]) * p.constant(0.5, 6, varies=True) * jet(name, 1),
        lambda: (1 + p.constant(0.5, 4) * _bump(p)) * Bracket(sp.exp(X) * jet(name)),
    )


def _close_end(p: Problem, name: str, side: int, diffusivity: Expr = 1) -> None:
    u, outward = jet(name), (2 * side - 1) * diffusivity * jet(name, 1)
    p.add_condition(
        side,
        p.any_of(
            lambda: u,
            lambda: u,
            lambda: outward,
            lambda: outward + p.constant(0.1, 100) * u,
            lambda: outward + p.constant(0.01, 1) * u**3,
        ),
    )


def _usual_outputs(p: Problem, name: str) -> None:
    u = jet(name)
    p.outputs += [p.value(name, 0, p.position()), p.value(name, 1, sp.S(p.dice.choice([0, 1])))]
    if p.dice.random() < 0.5:
        p.outputs.append(p.integral(p.any_of(lambda: X**2 * u, lambda: _bump(p, 0.003) * u**2)))


def slab(p: Problem) -> None:
    u = jet("u")
    p.exact["u"] = _profile(p)
    if p.dice.random() < 0.2:  # a source that is switched off, but has a sensitivity
        p.constants[amplitude := p.constant(1, 1)] = [0.0, 0.0, 1e-3, 0.3]
        p.exact["u"] += amplitude * _bump(p, 0.001)
        p.differentiated_by.append(amplitude)
    diffusivity = _diffusivity(p, u)
    convection = 0 if diffusivity.has(u) else _convection(p, "u")  # both may allow two solutions
    p.add_equation("u", Bracket(diffusivity * jet("u", 1)) - convection - _reaction(p, u))
    _close_end(p, "u", 0, diffusivity)
    _close_end(p, "u", 1, diffusivity)
    _usual_outputs(p, "u")


def peak(p: Problem) -> None:
    top, u = p.position(), jet("u")
    p.exact["u"] = 1 + 2 / (1 + p.constant(0.1, 300, varies=True) * (X - top) ** 2)
    p.add_equation("u", jet("u", 2) - _reaction(p, u))
    _close_end(p, "u", 0)
    _close_end(p, "u", 1)
    p.outputs += [(Highest(u), sp.S(3)), (Argmax(u), top)]


def pellet(p: Problem) -> None:
    u, s = jet("u"), p.dice.choice([1, 2])
    p.exact["u"] = _profile(p, X**2)
    diffusivity = p.any_of(lambda: 1, lambda: _diffusivity(p, u))
    transport = Bracket(X**s * diffusivity * jet("u", 1)) / X**s
    p.add_equation("u", transport - _reaction(p, u))
    p.add_condition(0, jet("u", 1))
    _close_end(p, "u", 1, diffusivity)
    _usual_outputs(p, "u")


def layers(p: Problem) -> None:
    """The flux is smooth, and the field has a corner where the diffusivity jumps."""
    joint, inner, smooth = p.position(), p.constant(0.5, 50, varies=True), _profile(p)
    p.differentiated_by.clear()
    rise, p.smooth, p.positive = smooth - smooth.subs(X, joint), False, True
    p.exact["u"] = 6 + sp.Piecewise((rise / inner, joint > X), (rise, True))
    flux = sp.Piecewise((inner, joint > X), (1, True)) * jet("u", 1)
    reaction = _reaction(p, jet("u"))
    p.equations["u"] = Bracket(flux) - reaction, smooth.diff(X, 2) - p.at_solution(reaction)
    _close_end(p, "u", 0)
    _close_end(p, "u", 1)
    p.outputs += [p.value("u", 0, p.position()), p.value("u", 1, sp.S.One), p.integral(jet("u"))]


def two_species(p: Problem) -> None:
    u, v = jet("u"), jet("v")
    p.exact |= {"u": _profile(p), "v": _profile(p)}
    exchange = p.constant(0.1, 30) * p.any_of(lambda: u - v, lambda: sp.sinh(u - v))
    diffusivities = {"u": _diffusivity(p, u), "v": 1}
    p.add_equation("u", Bracket(diffusivities["u"] * jet("u", 1)) - exchange - _reaction(p, u))
    p.add_equation("v", jet("v", 2) + exchange - _reaction(p, v))
    for name, diffusivity in diffusivities.items():
        _close_end(p, name, 0, diffusivity)
        _close_end(p, name, 1, diffusivity)
    _usual_outputs(p, "v")


def counter_current(p: Problem) -> None:
    u, v = jet("u"), jet("v")
    p.exact |= {"u": _profile(p), "v": _profile(p)}
    exchange = p.constant(0.3, 20, varies=True) * (u - v)
    p.add_equation("u", jet("u", 1) + exchange + _reaction(p, u))
    p.add_equation("v", jet("v", 1) + exchange)
    p.add_condition(0, u)
    p.add_condition(1, v)
    p.outputs += [p.value("u", 0, sp.S.One), p.value("v", 0, p.position()), p.integral(u * v)]


def beam(p: Problem) -> None:
    p.exact["u"] = _profile(p)
    stiffness = p.any_of(lambda: sp.S.One, lambda: 1 + X**2, lambda: sp.exp(-X))
    p.add_equation("u", Bracket(Bracket(stiffness * jet("u", 2))) + _reaction(p, jet("u")))
    for side in (0, 1):
        p.add_condition(side, jet("u"))
        p.add_condition(side, jet("u", p.dice.choice([1, 2])))
    _usual_outputs(p, "u")


def far_field(p: Problem) -> None:
    u, k, whole = jet("u"), p.constant(0.3, 5, varies=True), p.dice.random() < 0.3
    p.domain = -sp.oo if whole else sp.S.Zero, sp.oo
    decay = p.any_of(lambda: sp.exp(-((k * X) ** 2)), lambda: 1 / (1 + (k * X) ** 2) ** 2)
    decay = decay if whole else p.dice.choice([decay, sp.exp(-k * X), 1 / (1 + k * X) ** 3])
    p.exact["u"] = 1 + decay
    p.differentiated_by.append(k)
    p.add_equation("u", jet("u", 2) - p.constant(0.3, 30, varies=True) * _rate(p, u))
    p.conditions.append(("right", u, sp.S.One))
    p.conditions.append(("left", u, sp.S.One)) if whole else _close_end(p, "u", 0)
    p.outputs += [p.value("u", 0, sp.Rational(1, 2)), p.integral((u - 1) ** 2)]


def ring(p: Problem) -> None:
    p.exact["u"] = _profile(p, (1 + sp.sin(2 * sp.pi * X)) / 2)
    p.add_equation("u", jet("u", 2) - _convection(p, "u") - _reaction(p, jet("u")))
    p.conditions += [("other", At(jet("u", k), 0), At(jet("u", k), 1)) for k in (0, 1)]
    _usual_outputs(p, "u")


def inverse(p: Problem) -> None:
    """A uniform source is unknown, and one more measurement fixes it."""
    source, u = sp.Symbol("m", real=True), jet("u")
    p.exact["u"] = _profile(p)
    p.unknowns[source] = sp.S.One, p.constant(0.5, 20, varies=True)
    p.add_equation("u", jet("u", 2) - _reaction(p, u) + source)
    _close_end(p, "u", 0)
    _close_end(p, "u", 1)
    position = p.any_of(p.position, lambda: sp.S.Half)
    p.conditions.append(("other", *p.value("u", 0, position)))
    p.outputs += [(source, p.unknowns[source][1]), p.integral(u)]


def eigenvalue(p: Problem) -> None:
    """Of convection and diffusion. The guess is up to a third of the way to the next one."""
    rate, speed, mode = sp.Symbol("m", real=True), p.constant(0.1, 10, True), p.dice.randint(1, 9)
    level = mode + sp.Rational(p.dice.randint(-33, 33), 100)
    p.unknowns[rate] = tuple((n * sp.pi) ** 2 + speed**2 / 4 for n in (level, mode))
    p.exact["u"] = sp.exp(speed * X / 2) * sp.sin(mode * sp.pi * X) / (mode * sp.pi)
    p.equations["u"] = jet("u", 2) - speed * jet("u", 1) + rate * jet("u"), sp.S.Zero
    p.conditions += [("left", jet("u"), sp.S.Zero), ("right", jet("u"), sp.S.Zero)]
    p.add_condition(0, jet("u", 1))
    p.outputs += [(rate, p.unknowns[rate][1]), p.value("u", 1, sp.S.One)]
    p.positive = False


def dead_core(p: Problem) -> None:
    order, u = p.constant(0.05, 0.8, varies=True), jet("u")
    p.strengths.append(strength := p.constant(150, 3000, varies=True))
    power = 2 / (1 - order)
    live = sp.sqrt(power * (power - 1) / strength)
    p.exact["u"] = sp.Max(1 - (1 - X) / live, 0) ** power
    rate = p.dice.choice(
        [u**order, sp.Max(u, 0) ** order, sp.Piecewise((u**order, u > 0), (0, True))]
    )
    p.equations["u"] = jet("u", 2), strength * rate
    p.conditions += [("left", jet("u", 1), sp.S.Zero), ("right", u, sp.S.One)]
    p.outputs += [(At(jet("u", 1), 1), power / live), (DeadCore(u), 1 - live)]


KINDS = (
    *(slab,) * 5,
    *(pellet, layers, two_species, far_field) * 2,
    *(peak, counter_current, beam, ring, inverse, eigenvalue, dead_core),
)


def draw_problem(seed: int) -> Problem:
    """Any twenty seeds in a row give every kind."""
    problem, kind = Problem(Random(seed)), KINDS[seed % len(KINDS)]
    problem.kind = kind.__name__
    kind(problem)
    return problem
