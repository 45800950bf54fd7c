"""A derived series as text: in the language of models, in LaTeX, and as a table to paste."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy
import tomli_w
from sympy import Expr, S, Symbol
from sympy.printing.str import StrPrinter

from sweep.files import canonical
from sweep.model.latex import expression_latex
from sweep.model.model import Model
from sweep.symbolic.constants import Constants, parts
from sweep.symbolic.derivation import Derivation
from sweep.symbolic.quasipolynomial import Mode, Quasipolynomial

Lines = dict[str, str]  # what each name stands for


@dataclass(frozen=True)
class Transcript:
    model: Model
    series: str
    order: int
    sums: Lines  # fields, and then outputs
    terms: Lines
    constants: Lines
    valid: str

    def plain(self) -> str:
        def block(lines: Lines) -> str:
            return "\n".join(f"{name} = {text}" for name, text in lines.items())

        blocks = [block(self.sums), block(self.terms), block(self.constants)]
        return "\n\n".join(filter(None, [*blocks, self.valid and f"for {self.valid}"]))

    def latex(self) -> str:
        def line(text: str) -> str:
            return expression_latex(self.model, text)

        pairs = (self.sums | self.terms | self.constants).items()
        rows = [f"{line(name)} &= {line(text)}" for name, text in pairs]
        rows += [rf"&\mathrm{{for}}\ {line(self.valid)}"] if self.valid else []
        return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"

    def tables(self) -> dict[str, Any]:
        """The one approximation, by its name."""
        description = f"The series {self.series} to order {self.order}, in closed form"
        table: dict[str, Any] = {"description": description, "published": False, **self.sums}
        table |= {"valid": self.valid} if self.valid else {}
        table["definitions"] = self.terms | self.constants
        return {f"{self.series}_{self.order}_formula": table}

    def toml(self) -> str:
        return tomli_w.dumps({"approximations": self.tables()}).rstrip()


def transcribe(
    derivation: Derivation, name_of_series: str, fixed: Mapping[str, float]
) -> Transcript:
    model, constants = derivation.model, derivation.constants
    x = Symbol(model.coordinate, real=True)
    own = (model.coordinate, *model.parameters, *model.fields, *model.outputs)
    taken = {canonical(name) for name in own}

    def free_names(stem: str, first: int, count: int) -> list[str]:
        stems = (stem + "_" * k for k in itertools.count(stem[-1].isdigit()))
        choices = ([f"{each}{first + k}" for k in range(count)] for each in stems)
        names = next(each for each in choices if taken.isdisjoint(map(canonical, each)))
        taken.update(map(canonical, names))
        return names

    series = {n: [[*_summands(t[n], x, constants)] for t in derivation.terms] for n in model.fields}
    outputs = derivation.outputs()
    labels = {name: free_names(name, 0, len(derivation.terms)) for name in model.fields}
    used = [c for terms in series.values() for term in terms for c, _ in term]
    used += [*itertools.chain(*outputs.values()), *(each for each, _ in constants.assumed)]
    needed = _needed(used, constants.named)
    write = _Printer(dict(zip(needed, free_names("c", 1, len(needed)), strict=True)), taken)
    sums = {name: " + ".join(names) for name, names in labels.items()}
    sums |= {name: write.sum((c, S.One) for c in steps) for name, steps in outputs.items()}
    terms = {
        label: write.sum(term)
        for name in model.fields
        for label, term in zip(labels[name], series[name], strict=True)
    }
    named = {write(symbol): write(constants.named[symbol]) for symbol in needed}
    valid = [f"{name} == {repr(value).removesuffix('.0')}" for name, value in fixed.items()]
    valid += [f"{write(each)} {relation} 0" for each, relation in constants.assumed]
    order = len(derivation.terms) - 1
    return Transcript(model, name_of_series, order, sums, terms, named, " and ".join(valid))


def _needed(expressions: Iterable[Expr], named: Mapping[Symbol, Expr]) -> list[Symbol]:
    wanted = set().union(*(each.free_symbols for each in expressions))
    for symbol in reversed([*named]):
        wanted |= named[symbol].free_symbols if symbol in wanted else set()
    return [symbol for symbol in named if symbol in wanted]


def _summands(
    term: Quasipolynomial, x: Symbol, constants: Constants
) -> Iterator[tuple[Expr, Expr]]:
    """Coefficients and real functions. Opposite rates are joined only where nothing cancels."""
    left = dict(
        sorted(term.terms.items(), key=lambda t: (sympy.default_sort_key(t[0].rate), t[0].power))
    )
    while left:
        power, rate = mode = next(iter(left))
        c, (growth, wave) = left.pop(mode), parts(rate)
        opposite = left.get(Mode(power, -rate), S.Zero)
        if wave != 0:
            left.pop(Mode(power, sympy.expand(growth - sympy.I * wave)), None)
            real, imaginary = parts(c)
            pairs = [(2 * real, sympy.cos(wave * x)), (-2 * imaginary, sympy.sin(wave * x))]
            pairs = [(weight, sympy.exp(growth * x) * shape) for weight, shape in pairs]
        elif constants.is_zero(c - opposite) or constants.is_zero(c + opposite):
            del left[Mode(power, -rate)]
            pairs = [
                (2 * c, (sympy.cosh if constants.is_zero(c - opposite) else sympy.sinh)(rate * x))
            ]
        else:
            pairs = [(c, sympy.exp(rate * x))]
        for weight, shape in pairs:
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

    def _print_Dummy(self, symbol: Symbol) -> str:
        return self.names[symbol]

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Pi(self, _: Expr) -> str:
        return "(4*atan(1))" if "pi" in self.taken else "pi"

    def _print_besseli(self, call: Expr) -> str:
        return f"I{call.args[0]}({self._print(call.args[1])})"

    def _print_Abs(self, call: Expr) -> str:
        return f"abs({self._print(call.args[0])})"
