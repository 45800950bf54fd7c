"""The ways in which one problem can be written down. None of them may change its answer."""

import json
import math
from dataclasses import dataclass, fields
from random import Random

from sympy.printing.str import StrPrinter

from .problems import Expr, Problem, X, written_out

NAMES = (
    *"abdhknqrswABDHKPQRU",
    *("alpha", "beta", "kappa", "phi", "tau", "Bi", "Da", "Pe", "k0", "k_eff", "D_e", "c_s"),
    *("T_b", "delta", "φ", "λ", "ε"),
)
FIELD_NAMES, COORDINATES = ("c", "T", "y", "theta", "C_A", "ψ"), ("z", "t", "rho", "ξ")


@dataclass(frozen=True)
class Wording:
    renamed: bool = False
    parameters: bool = False  # a constant is a parameter, and not a number
    formulas: bool = False  # or some are formulas of parameters, as an equilibrium constant is
    bounded: bool = False  # fields have bounds that they never meet
    written_out: bool = False  # brackets are differentiated by hand
    mirrored: bool = False
    shifted: bool = False
    units: bool = False  # the coordinate and the fields have raw sizes
    continuation: bool = False

    @classmethod
    def drawn(cls, dice: Random) -> "Wording":
        return cls(*(dice.random() < 0.4 for _ in fields(cls)))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


class Writer(StrPrinter):
    """A problem as a model file, whose outputs are dimensionless again."""

    def __init__(self, problem: Problem, wording: Wording, dice: Random) -> None:
        super().__init__()
        self.problem, self.wording, self._dice = problem, wording, dice
        self._unused = dice.sample(NAMES, len(NAMES)) if wording.renamed else []
        own = dice.sample(FIELD_NAMES, 2) if wording.renamed else ["u", "v"]
        self.fields = dict(zip(problem.exact, own, strict=False))
        self.coordinate = dice.choice(COORDINATES) if wording.renamed else "x"
        raw = [_rounded(10 ** dice.uniform(-6, 4)) if wording.units else 1.0 for _ in range(3)]
        self.length = -raw[0] if wording.mirrored else raw[0]
        self.origin = _rounded(raw[0] * dice.uniform(-5, 5)) if wording.shifted else 0.0
        self.sizes = dict(zip(problem.exact, raw[1:], strict=False))
        self.parameters: dict[str, list[float]] = {}
        self.names = {symbol: self._fresh(symbol.name) for symbol in problem.unknowns}
        self.names |= {symbol: self._constant(symbol) for symbol in problem.constants}

    def _fresh(self, name: str) -> str:
        return self._unused.pop() if self._unused else name

    def _parameter(self, name: str, values: list[float]) -> str:
        self.parameters[name := self._fresh(name)] = values
        return name

    def _constant(self, symbol: Expr) -> str:
        problem, values = self.problem, self.problem.constants[symbol]
        needed = symbol in (*problem.strengths, *problem.differentiated_by)
        if self.wording.formulas and not needed and self._dice.random() < 0.6:
            if symbol in problem.positions:
                cap = self._parameter(f"{symbol}_cap", [1.0] * len(values))
                return f"min({self._parameter(symbol.name, values)}, {cap})"
            kelvin = [2000 / (9 - math.log(value)) for value in values]
            return f"exp(9 - 2000/{self._parameter(symbol.name, kelvin)})"
        if needed or self.wording.parameters or len(set(values)) > 1:
            return self._parameter(symbol.name, values)
        return repr(values[0])

    def _scaled(self, text: str, factor: float) -> str:
        return text if factor == 1 else f"({factor!r}*{text})"

    def _dimensionless(self, position: str) -> str:
        shifted = f"({position} - ({self.origin!r}))" if self.origin else position
        return shifted if self.length == 1 else f"({shifted}/({self.length!r}))"

    def position(self, share: Expr) -> str:
        if share.is_infinite:
            return "inf" if share * self.length > 0 else "-inf"
        if share.is_number:
            return repr(self.origin + self.length * float(share))
        return f"{self.origin!r} + ({self.length!r})*{self._print(share)}"

    def _jet(self, symbol: Expr, where: str = "") -> str:
        name, order = symbol.name[0], symbol.name.count("'")
        text = self.fields[name] + "'" * order + where
        return self._scaled(text, self.length**order / self.sizes[name])

    def _print_Symbol(self, symbol: Expr) -> str:
        if symbol is X:
            return self._dimensionless(self.coordinate)
        return self.names.get(symbol) or self._jet(symbol)

    def _print_Function(self, call: Expr) -> str:
        first, name = call.args[0], call.func.__name__
        match name:
            case "Bracket":
                return self._scaled(f"({self._print(first)})'", self.length)
            case "At":
                return self._jet(first, f"({self.position(call.args[1])})")
            case "Integral":
                return self._scaled(f"integral({self._print(first)})", 1 / abs(self.length))
            case "Highest":
                return f"max({self._print(first)})"
            case "Argmax":
                return self._dimensionless(f"argmax({self._print(first)})")
            case "DeadCore":
                return self._scaled(f"dead_core({self.fields[first.name]})", 1 / abs(self.length))
            case "besseli":
                return f"I{first}({self._print(call.args[1])})"
            case "Piecewise":
                cases = [x for value, truth in call.args for x in (truth, value)]
                return f"if({self.stringify(cases[:-2] + cases[-1:], ', ')})"
        return f"{name.lower()}({self.stringify(call.args, ', ')})"

    _print_LatticeOp = _print_Min = _print_Max = _print_Function

    def _print_ITE(self, truth: Expr) -> str:
        test, then, otherwise = map(self._print, truth.args)
        return f"(({test}) and ({then}) or not ({test}) and ({otherwise}))"

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _equation(self, left: Expr, right: Expr) -> str:
        if self.wording.written_out and self.problem.smooth:
            left = written_out(left)
        return f"{self._print(left)} = {self._print(right)}"

    def text(self) -> str:
        problem, wording, way = self.problem, self.wording, -1 if self.length < 0 else 1
        sides = dict(zip(("left", "right"), ("left", "right")[::way], strict=True))
        entries: dict[str, object] = {
            "coordinate": self.coordinate,
            "domain": [self.position(end) for end in problem.domain[::way]],
        }
        if wording.continuation and problem.strengths:
            entries["continuation"] = [self.names[symbol] for symbol in problem.strengths]
        entries |= {f'parameters."{name}"': values[0] for name, values in self.parameters.items()}
        for symbol, (guess, _) in problem.unknowns.items():
            entries[f'unknowns."{self.names[symbol]}".guess'] = self._print(guess)
        for name, pair in problem.equations.items():
            entries[f'equations."{self.fields[name]}"'] = self._equation(*pair)
            if wording.bounded and problem.positive:
                entries[f'bounds."{self.fields[name]}".min'] = 0
        conditions: dict[str, list[str]] = {}
        for side, left, right in problem.conditions:
            key = f"boundary.{sides.get(side, side)}"
            conditions.setdefault(key, []).append(self._equation(left, right))
        entries |= conditions
        entries |= {f"outputs.out{k}": self._print(x) for k, (x, _) in enumerate(problem.outputs)}
        return "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in entries.items())
