"""The coefficients of a homotopy's power series at each site, written as IR.

A *program* lists operations by their slots, operands first; see `sweep.expr.taylor` for the
recurrence. Its constants are values at p = 0: a float, or the number of an output of the function
that filled `Work.starts`.
"""

from collections import defaultdict
from typing import Any, NamedTuple

from kernels.elimination.condensation import Entry, read
from kernels.ir.control import Index, Scratch, Variables
from kernels.ir.dense import dot, is_zero, times
from kernels.ir.vector import Vector

EMBEDDING = 0  # the slot of p itself


class Step(NamedTuple):
    slot: int
    slopes: list[tuple[int, Entry]]
    convolution: tuple[int, int, Entry, Entry, Entry] | None  # a, b, weight, tilt, needed
    choice: tuple[Entry, int, int] | None


class Program(NamedTuple):
    terms: dict[int, int]  # for the slots that are fields: their row among the inputs of a site
    for_sources: list[Step]
    for_history: list[Step]
    roots: list[int]
    remembered: list[int]
    starts: int  # rows for each site
    orders: int  # rows of history for each remembered slot. The first one stays 0.

    @property
    def history(self) -> int:
        return len(self.remembered) * self.orders


class Site:
    """Writes the code for order k at one site."""

    def __init__(self, program: Program, k: Index, starts: Scratch, history: Scratch) -> None:
        self.program, self.k, self.starts = program, k, starts
        self.earlier = {x: history + j * program.orders for j, x in enumerate(program.remembered)}
        self.order = k.spread()
        self.values: dict[int, Any] = defaultdict(float)  # a constant has the coefficient 0
        self.values[EMBEDDING] = self.order.equals(1.0).select(1.0, 0.0)

    def find_sources(self, sources: Scratch) -> None:
        """The coefficients of the roots, if the fields had no term of this order."""
        self._run(self.program.for_sources)
        for row, slot in enumerate(self.program.roots):
            sources[row] = self.values[slot]

    def remember(self, inputs: Scratch) -> None:
        """Add this order to the history, now that the fields' terms are known."""
        self.values |= {slot: inputs[row] for slot, row in self.program.terms.items()}
        self._run(self.program.for_history)
        for slot, rows in self.earlier.items():
            rows[self.k] = self.values[slot]

    def _run(self, steps: list[Step]) -> None:
        for slot, slopes, convolution, choice in steps:
            if choice:
                truth, then, otherwise = read(choice[0], self.starts), *choice[1:]
                holds = self.order.constant(truth) > 0
                self.values[slot] = holds.select(self.values[then], self.values[otherwise])
                continue
            total = self._convolved(*convolution) if convolution else 0.0
            for operand, slope in slopes:
                if not is_zero(self.values[operand]):
                    total = dot([read(slope, self.starts)], [self.values[operand]], total)
            self.values[slot] = total

    def _convolved(self, a: int, b: int, *constants: Entry) -> Vector:
        weight, tilt, needed = (read(each, self.starts) for each in constants)
        k, zero = self.k, self.order.constant(0.0)
        if EMBEDDING in (a, b) and is_zero(tilt):  # a shift by one order
            return times(self.earlier[b if a == EMBEDDING else a][k - 1], weight)

        def total() -> Vector:
            step = times(tilt, 1 / self.order)
            loop = Variables(k.builder, total=zero, weight=zero.constant(weight))
            for j in (k - 1).steps():
                if not is_zero(step):
                    loop.weight += step
                term = times(self.earlier[a][j + 1], loop.weight if not is_zero(step) else weight)
                loop.total = dot([term], [self.earlier[b][k - j - 1]], loop.total)
            return loop.total

        return total() if isinstance(needed, float) else (needed > 0).patch(zero, total)
