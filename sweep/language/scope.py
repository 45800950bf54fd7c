"""What the names in an expression stand for."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from sweep.expr.expression import Node
from sweep.language.syntax import Syntax, parse


@dataclass(frozen=True, eq=False)
class Definition:
    """A named expression; with `arguments`, a function. Its names are looked up in `scope`."""

    name: str
    arguments: tuple[str, ...]
    body: Syntax
    scope: Scope


@dataclass(eq=False)
class Scope:
    """Names by their canonical spelling. Values and functions do not hide each other."""

    parent: Scope | None = None
    values: dict[str, Node | Definition] = field(default_factory=dict)
    functions: dict[str, Definition] = field(default_factory=dict)
    approximate: bool = False  # holds the outputs of a closed form, which true() looks past

    def exact(self) -> Scope:
        """The scope within true()."""
        parent = self.parent and self.parent.exact()
        return Scope(parent) if self.approximate else Scope(parent, self.values, self.functions)

    def outwards(self) -> Iterator[Scope]:
        yield self
        if self.parent is not None:
            yield from self.parent.outwards()

    def value(self, name: str) -> Node | Definition | None:
        return next((s.values[name] for s in self.outwards() if name in s.values), None)

    def function(self, name: str) -> Definition | None:
        return next((s.functions[name] for s in self.outwards() if name in s.functions), None)

    def define(self, key: str, text: str, where: str) -> Definition:
        """Add `key = text`, where the key is a name or the head of a function, as F(p, x)."""
        name, arguments = head(key, where)
        table = self.functions if arguments else self.values
        body = parse(text, where)
        if name in table:
            raise body.source.error(f"the name '{name}' is declared twice. Rename one of them.")
        table[name] = definition = Definition(name, arguments, body, self)
        return definition


def head(key: str, where: str) -> tuple[str, tuple[str, ...]]:
    """The name and the arguments in the key of a definition."""
    tree = parse(key, where)
    parts = tree.args if tree.kind == "call" else (tree,)
    if any(part.kind != "name" or part.value == "if" for part in parts):
        raise tree.error('a definition is keyed by a name, or by a function such as "F(p, x)".')
    name, *arguments = (part.value for part in parts)
    if len(set(arguments)) < len(arguments):
        raise tree.error("two arguments have the same name. Rename one of them.")
    return name, tuple(arguments)
