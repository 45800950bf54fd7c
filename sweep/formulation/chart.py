"""Charts: how the kernels' segments of unit length cover a stretch of the model's coordinate."""

from dataclasses import dataclass
from typing import NamedTuple

from sweep.expr.algebra import choose, less
from sweep.expr.expression import ONE, ZERO, Node, apply, variable


class Place(NamedTuple):
    """The first rows of a site."""

    before: Node  # the distance from the start of its segment
    after: Node  # and to the end: 1 - before, but without its cancellation
    segment: Node


PLACE = Place(variable("before"), variable("after"), variable("segment"))
BEFORE, AFTER, SEGMENT = PLACE


def _unit(share: Node) -> Node:
    return apply("min", apply("max", share, 0), 1)


@dataclass(frozen=True)
class Chart:
    """Segment k runs from nodes[k] to nodes[k + 1], at an even pace unless one of them is infinite.

    Then x = node + scale*before/after, which puts half of the segment within `scale` of its start.
    """

    nodes: tuple[Node, ...]
    lengths: tuple[Node, ...]  # of the segments, with their sign; for an infinite one, its scale
    infinite: tuple[bool, bool] = (False, False)

    @classmethod
    def through(
        cls, domain: tuple[Node, Node], breaks: list[Node], infinite: tuple[bool, bool], scale: Node
    ) -> "Chart":
        """The breaks may come in any order. One outside the domain leaves an empty segment."""
        left, right = domain
        inner = [x if infinite[0] else apply("max", x, left) for x in breaks]
        inner = [x if infinite[1] else apply("min", x, right) for x in inner]
        for done in range(1, len(inner)):
            for k in range(done, 0, -1):
                inner[k - 1 : k + 1] = (apply(op, *inner[k - 1 : k + 1]) for op in ("min", "max"))
        nodes = left, *(inner or [ZERO] * all(infinite)), right
        lengths = [b - a for a, b in zip(nodes, nodes[1:], strict=False)]
        for side in (side for side in (0, -1) if infinite[side]):
            lengths[side] = scale
        return cls(nodes, tuple(lengths), infinite)

    @property
    def segments(self) -> int:
        return len(self.lengths)

    @property
    def is_even(self) -> bool:
        """Whether it is one finite segment."""
        return self.segments == 1 and not any(self.infinite)

    def end(self, side: int) -> Place:
        return Place(ONE, ZERO, ONE * (self.segments - 1)) if side else Place(ZERO, ONE, ZERO)

    def _by_segment(self, finite: list[Node], left: Node, right: Node, segment: Node) -> Node:
        values = [left if self.infinite[0] else finite[0], *finite[1:]]
        chosen = right if self.infinite[1] else values[-1]
        for k in reversed(range(self.segments - 1)):
            chosen = choose(less(segment, k + 0.5), values[k], chosen)
        return chosen

    def offset(self, anchor: Node) -> Node:
        """x - anchor, to full relative precision next to a node that equals the anchor."""
        finite = []
        for start, end, length in zip(self.nodes, self.nodes[1:], self.lengths, strict=False):
            forward = length * BEFORE if start is anchor else start - anchor + length * BEFORE
            backward = -(length * AFTER) if end is anchor else end - anchor - length * AFTER
            if self.segments == 1 and (anchor in (start, end) or anchor is ZERO):
                finite.append(backward if end is anchor else forward)
            else:
                finite.append(choose(less(BEFORE, AFTER), forward, backward))
        left = self.nodes[1] - anchor - self.lengths[0] * (AFTER / BEFORE)
        right = self.nodes[-2] - anchor + self.lengths[-1] * (BEFORE / AFTER)
        return self._by_segment(finite, left, right, SEGMENT)

    @property
    def position(self) -> Node:
        return self.offset(ZERO)

    @property
    def stretch(self) -> Node:
        """The derivative of the position by `before`."""
        left, right = self.lengths[0] / (BEFORE * BEFORE), self.lengths[-1] / (AFTER * AFTER)
        return self._by_segment(list(self.lengths), left, right, SEGMENT)

    def weight(self, powers: tuple[int, int]) -> Node:
        """What grows as these powers of the distance towards the two ends, if they are infinite."""
        left, right = ((1 / x) ** n if n else ONE for x, n in zip(PLACE, powers, strict=False))
        return self._by_segment([ONE] * self.segments, left, right, SEGMENT)

    def share(self, position: Node) -> Node:
        """`before` at a position that may lie outside, for a chart of one finite segment."""
        forward = (position - self.nodes[0]) / self.lengths[0]
        return choose(less(forward, 0.5), forward, 1 + (position - self.nodes[1]) / self.lengths[0])

    def place(self, position: Node) -> Place:
        segment = sum((choose(less(node, position), 1, 0) for node in self.nodes[1:-1]), ZERO)
        before, after = [], []
        for start, end, length in zip(self.nodes, self.nodes[1:], self.lengths, strict=False):
            empty = apply("==", length, 0)
            before.append(choose(empty, 0, (position - start) / length))
            after.append(choose(empty, 1, (end - position) / length))
        left = (self.nodes[1] - position) / self.lengths[0]
        right = (position - self.nodes[-2]) / self.lengths[-1]
        return Place(
            _unit(self._by_segment(before, 1 / (1 + left), 1 / (1 + 1 / right), segment)),
            _unit(self._by_segment(after, 1 / (1 + 1 / left), 1 / (1 + right), segment)),
            segment,
        )
