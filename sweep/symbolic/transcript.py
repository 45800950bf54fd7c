"""A derived series as text: in the language of models, in LaTeX, and as a table to paste."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy
import tomli_w
from sympy import Add, Expr, Mul, S, Symbol
from sympy.printing.str import StrPrinter

from sweep.expr.algebra import leaves
from sweep.expr.functions import FUNCTIONS
from sweep.expr.taylor import control
from sweep.files import canonical
from sweep.language.latex_text import portable
from sweep.model.latex import broken, expression_latex
from sweep.model.model import Approximation, Model
from sweep.model.statement import as_written
from sweep.symbolic.constants import NoClosedForm, parts
from sweep.symbolic.derivation import Derivation
from sweep.symbolic.hyperbolic import Summand, hyperbolic, joined
from sweep.symbolic.quasipolynomial import Mode, Quasipolynomial

Lines = dict[str, str]  # what each name stands for

LINE = 54  # letters, on the right of an article's equation
WIDEST = 42  # letters in one term, which cannot be broken. A sum within a wider one gets a name.
PAGE = 20  # lines, from which the equations may go on to another page
MOST_POLES = 4  # of a Padé approximant; its determinants have 24 terms


@dataclass(frozen=True)
class Transcript:
    model: Model
    series: str
    order: int
    sums: Lines  # fields, and then outputs
    terms: Lines
    constants: Lines
    valid: str
    symbols: Lines  # the LaTeX of those terms whose names would not do
    brackets: dict[str, list[str]]  # of the unknowns
    pade: bool

    def plain(self) -> str:
        def block(lines: Lines) -> str:
            return "\n".join(f"{name} = {text}" for name, text in lines.items())

        blocks = [block(self.sums), block(self.terms), block(self.constants)]
        blocks += [
            f"{n} between {a} and {b}, with the least residual"
            for n, (a, b) in self.brackets.items()
        ]
        return "\n\n".join(filter(None, [*blocks, self.valid and f"for {self.valid}"]))

    def latex(self) -> str:
        def line(text: str) -> str:
            return portable(expression_latex(self.model, text, self.symbols))

        rows = []
        for name, text in (self.sums | self.terms | self.constants).items():
            first, *others = broken(line(text), LINE)
            rows += [f"{line(name)} &= {first}", *(f"&{other}" for other in others)]
        for name, (low, high) in self.brackets.items():
            span = rf"\ \mathrm{{between}}\ {line(low)}\ \mathrm{{and}}\ {line(high)}"
            rows.append(rf"{line(name)} &{span},\ \mathrm{{with\ the\ least\ residual}}")
        for k, truth in enumerate(filter(None, self.valid.split(" and "))):
            rows.append(rf"&\mathrm{{{'and' if k else 'for'}}}\ {line(truth)}")
        ending = r" \displaybreak[0]" * (len(rows) > PAGE) + " \\\\\n"
        return "\\begin{align*}\n" + ending.join(rows) + "\n\\end{align*}"

    def tables(self) -> dict[str, Any]:
        """The one approximation, by its name."""
        kind = "The Padé approximant of the series" if self.pade else "The series"
        description = f"{kind} {self.series} to order {self.order}, in closed form"
        table: dict[str, Any] = {"description": description, "published": False, **self.sums}
        table |= {"valid": self.valid} if self.valid else {}
        table["definitions"] = self.terms | self.constants
        for name, bracket in self.brackets.items():
            table.setdefault("unknowns", {})[name] = {"minimise": "residual", "bracket": bracket}
        return {f"{self.series}_{self.order}_formula": table}

    def toml(self) -> str:
        return tomli_w.dumps({"approximations": self.tables()}).rstrip()


class _Names:
    """New names that do not even look like the model's: S0 and S_0 are typeset alike."""

    def __init__(self, model: Model, more: Iterable[str]) -> None:
        own = (model.coordinate, *model.parameters, *model.fields, *model.outputs, *model.derived)
        self.taken = {*map(self._look, (*own, *as_written(model).definitions, *more))}

    @staticmethod
    def _look(name: str) -> str:
        return canonical(name).replace("_", "")

    def free(self, stems: Sequence[str], numbers: Iterable[object]) -> list[str]:
        longer = (stems[-1] + "x" * k for k in itertools.count(1))
        choices = ([f"{stem}{k}" for k in numbers] for stem in itertools.chain(stems, longer))
        names = next(each for each in choices if self.taken.isdisjoint(map(self._look, each)))
        self.taken.update(map(self._look, names))
        return names


def transcribe(
    derivation: Derivation, form: Approximation, fixed: Mapping[str, float]
) -> Transcript:
    model, constants, count = derivation.model, derivation.constants, len(derivation.terms)
    read = [*model.equations.values(), *model.left, *model.right, *model.outputs.values()]
    functions = {node.op.removesuffix("e") for node in leaves(read, *FUNCTIONS)}  # K0 is no term
    x = Symbol(model.coordinate, real=True)
    names = _Names(model, (*functions, *(u.name for u in form.unknowns)))
    ends = [
        derivation.constant(end)
        for end, far in zip(model.domain, model.infinite_ends, strict=True)
        if not far
    ]
    series = {
        n: [[*_summands(t[n], x, ends, derivation)] for t in derivation.terms] for n in model.fields
    }
    outputs = {
        n: [(constants.reopened(c), S.One) for c in steps]
        for n, steps in derivation.outputs().items()
    }
    if form.pade:
        series, outputs = (
            series | {n: [[step] for step in steps] for n, steps in outputs.items()},
            {},
        )
    labels: dict[str, list[str]] = {}
    symbols: Lines = {}
    for name in series:
        labels[name] = names.free([name + "_" * name[-1].isdigit(), f"{name}_p"], range(count))
        symbol = expression_latex(model, name)
        if labels[name][0] != f"{name}0" or "_" in symbol:
            symbols |= {label: f"{{{symbol}}}^{{({k})}}" for k, label in enumerate(labels[name])}
    sums = {name: " + ".join(each) for name, each in labels.items()}
    lines = {label: term for n in series for label, term in zip(labels[n], series[n], strict=True)}
    for name in series if form.pade and count > 2 else ():
        terms = [
            Symbol(label) if any(c != 0 for c, _ in lines[label]) else S.Zero
            for label in labels[name]
        ]
        sums[name], weights = _pade(name, terms, names)
        lines |= {label: [(weight, S.One)] for label, weight in weights.items()}

    shorthand = _Shorthand(constants.named)
    lines, outputs = (
        {n: [*map(shorthand.summand, each)] for n, each in group.items()}
        for group in (lines, outputs)
    )
    assumed = [(shorthand.narrowed(each), relation) for each, relation in constants.assumed]
    free = [u for u in form.unknowns if control(u.name).value not in fixed]
    brackets = {
        u.name: [shorthand.narrowed(derivation.constant(end)) for end in u.bracket] for u in free
    }
    called = dict(
        zip(shorthand.named, names.free("ckC", range(1, len(shorthand.named) + 1)), strict=True)
    )
    called |= {constants.symbols[control(u.name).value]: u.name for u in form.unknowns}
    write = _Printer(called, names.taken)
    given = {name: value for name, value in fixed.items() if name in model.parameters}
    valid = [f"{name} == {repr(value).removesuffix('.0')}" for name, value in given.items()]
    return Transcript(
        model,
        form.table,
        count - 1,
        sums | {name: write.sum(steps) for name, steps in outputs.items()},
        {label: write.sum(term) for label, term in lines.items()},
        {write(symbol): write(each) for symbol, each in shorthand.named.items()},
        " and ".join([*valid, *(f"{write(each)} {relation} 0" for each, relation in assumed)]),
        symbols,
        {name: [*map(write, ends)] for name, ends in brackets.items()},
        form.pade,
    )


def _pade(name: str, terms: list[Expr], names: _Names) -> tuple[str, dict[str, Expr]]:
    """The approximant at p = 1 as the sum through its numerator's degree less a fraction, in the
    weights of `closed_forms.pade` by Cramer's rule; and those weights."""
    size = (len(terms) - 1) // 2
    top = len(terms) - 1 - size
    if size > MOST_POLES:
        raise NoClosedForm(f"a Padé approximant is written out up to order {2 * MOST_POLES + 1}")
    if not size:
        return " + ".join(str(term) for term in terms if term != 0) or "0", {}
    rows = sympy.Matrix(size, size + 1, lambda i, j: terms[top + 1 + i - j])
    minors = [
        (-1) ** j * rows[:, [k for k in range(size + 1) if k != j]].det() for j in range(size + 1)
    ]
    if minors[0] == 0:
        return _pade(name, terms[:-2], names)
    whole = " + ".join(str(term) for term in terms[: top + 1] if term != 0) or "0"
    if size == 1:
        last, next_ = terms[top:]
        return f"{whole} + {last}*{next_}/({last} - {next_})", {}
    labels = names.free([f"{name}_q"], range(size + 1))
    tails = Add(*(Add(*map(Symbol, labels[j:])) * terms[top + 1 - j] for j in range(1, size + 1)))
    weights = dict(zip(labels, map(sympy.expand, minors), strict=True))
    return f"{whole} - ({tails})/({' + '.join(labels)})", weights


class _Shorthand:
    """Puts expressions into hyperbolic functions, and into terms that fit a line. `named` has the
    constants that they then need, each after those that it uses."""

    def __init__(self, known: Mapping[Symbol, Expr]) -> None:
        self.named: dict[Symbol, Expr] = {}
        self._known, self._names = known, dict[Expr, Symbol]()

    def summand(self, summand: Summand) -> Summand:
        coefficient, shape = summand
        self._need(shape)
        if coefficient.is_Add and shape == 1:
            return self.narrowed(coefficient), shape
        return self._fitted(hyperbolic(coefficient), WIDEST - _width(shape)), shape

    def narrowed(self, expression: Expr) -> Expr:
        return Add(*(self._fitted(term, WIDEST) for term in Add.make_args(hyperbolic(expression))))

    def _need(self, expression: Expr) -> None:
        for symbol in sorted(expression.atoms(sympy.Dummy), key=lambda each: each.dummy_index):
            if symbol not in self.named:
                self.named[symbol] = self.narrowed(self._known[symbol])

    def _fitted(self, term: Expr, room: float) -> Expr:
        self._need(term)
        while _width(term) > room and (sums := term.atoms(Add)):
            if _width(widest := max(sympy.ordered(sums), key=_width)) < WIDEST // 4:
                break
            if widest not in self._names:
                definition = Add(*(self._fitted(each, WIDEST) for each in widest.args))
                self._names[widest] = symbol = sympy.Dummy("c", real=True)
                self.named[symbol] = definition
            term = term.xreplace({widest: self._names[widest]})
        return term


def _width(expression: Expr) -> float:
    """About how many letters wide it is typeset."""
    if expression.is_Add:
        return sum(map(_width, expression.args)) + 2.5 * (len(expression.args) - 1) + 2
    if expression.is_Mul:
        return max(
            sum(_width(f) + 0.3 for f in Mul.make_args(part)) for part in sympy.fraction(expression)
        )
    if expression.is_Pow:
        return _width(expression.base) + 0.7 * _width(expression.exp)
    if expression.args:
        return 6 + sum(map(_width, expression.args))
    name = str(expression)
    return 2 if expression.is_Dummy else len(name) if expression.is_Number else min(len(name), 2)


def _summands(
    term: Quasipolynomial, x: Symbol, ends: list[Expr], derivation: Derivation
) -> Iterator[Summand]:
    """Coefficients and real functions."""
    constants = derivation.constants
    left = dict(
        sorted(term.terms.items(), key=lambda t: (sympy.default_sort_key(t[0].rate), t[0].power))
    )
    while left:
        power, rate = mode = next(iter(left))
        c, (growth, wave) = left.pop(mode), parts(rate)
        opposite, pairs = left.get(Mode(power, -rate)), []
        if wave != 0:
            left.pop(Mode(power, sympy.expand(growth - sympy.I * wave)), None)
            real, imaginary = parts(c)
            pairs = [(2 * real, sympy.cos(wave * x)), (-2 * imaginary, sympy.sin(wave * x))]
            pairs = [(weight, sympy.exp(growth * x) * shape) for weight, shape in pairs]
        elif opposite is not None:
            up = (opposite, c, -rate) if rate.could_extract_minus_sign() else (c, opposite, rate)
            if pairs := joined(*up, x, ends, constants):
                del left[Mode(power, -rate)]
        for weight, shape in pairs or [(constants.reopened(c), sympy.exp(rate * x))]:
            sign, shape = shape.as_coeff_Mul()
            yield sign * weight, x**power * shape


class _Printer(StrPrinter):
    """SymPy's text, in the language of models."""

    def __init__(self, names: Mapping[Symbol, str], taken: set[str]) -> None:
        super().__init__()
        self.names, self.taken = names, taken

    def __call__(self, expression: Expr) -> str:
        return self.doprint(expression).replace("**", "^")

    def sum(self, summands: Iterable[tuple[Expr, Expr]]) -> str:
        """In the given order, each coefficient before its function."""
        texts = []
        for c, shape in ((c, shape) for c, shape in summands if c != 0):
            factor = f"({self(c)})" if c.is_Add else self(c)
            product = "-" * (c == -1) + self(shape) if c in (1, -1) else f"{factor}*{self(shape)}"
            texts.append(factor if shape == 1 else product)
        return " + ".join(texts).replace(" + -", " - ") or "0"

    def _print_Symbol(self, symbol: Symbol) -> str:
        return self.names.get(symbol, symbol.name)

    _print_Dummy = _print_Symbol

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Pi(self, _: Expr) -> str:
        return "(4*atan(1))" if "pi" in self.taken else "pi"

    def _print_besseli(self, call: Expr) -> str:
        return f"{call.func.__name__[-1].upper()}{call.args[0]}({self._print(call.args[1])})"

    _print_besselj = _print_besselk = _print_besseli

    def _print_Abs(self, call: Expr) -> str:
        return f"abs({self._print(call.args[0])})"
