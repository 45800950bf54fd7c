"""Models as a notebook or the Python prompt shows them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from sweep.model.latex import model_latex
from sweep.model.statement import allowed, statement

if TYPE_CHECKING:
    from sweep.model.model import Model


def as_text(model: Model) -> str:
    sections = statement(model) | {
        "parameters": [
            name if each.default is None else f"{name} = {each.default:.8g}"
            for name, each in model.parameters.items()
        ]
    }
    width = max(map(len, sections))
    lines = [
        f"{'' if place else title:{width}}  {line}"
        for title, lines in sections.items()
        for place, line in enumerate(lines)
    ]
    return "\n".join([": ".join(filter(None, [model.name, model.description])), *lines])


def as_markdown(model: Model) -> str:
    parts = [f"**{_text(model.name)}**" + f": {_text(model.description)}" * bool(model.description)]
    rows = [
        ("" if place else rf"\text{{{part}}}") + rf" \quad && {line}"
        for part, lines in model_latex(model, ranges=True).items()
        for place, line in enumerate(lines)
    ]
    parts.append("$$\n\\begin{aligned}\n& " + " \\\\\n& ".join(rows) + "\n\\end{aligned}\n$$")
    parameters = [
        [name, "" if p.default is None else f"{p.default:.8g}", allowed(p), p.long_name, p.units]
        for name, p in model.parameters.items()
    ]
    forms = [[name, form.description, form.source] for name, form in model.approximations.items()]
    parts.append(markdown_table(["parameter", "default", "range", "meaning", "units"], parameters))
    parts.append(markdown_table(["approximation", "description", "source"], forms))
    return "\n\n".join(filter(None, parts))


def markdown_table(headings: list[str], rows: list[list[str]]) -> str:
    """Without its empty columns."""
    used = [place for place in range(len(headings)) if any(row[place] for row in rows)]

    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    top, *body = (line(_text(row[place]) for place in used) for row in (headings, *rows))
    return "\n".join([top, line(":--" for _ in used), *body]) if used else ""


def _text(text: str) -> str:
    """Safe from Markdown and HTML; and from MathJax, which finds no delimiter across elements."""
    escaped = re.sub(r"[^\w ,]|_", lambda mark: f"&#{ord(mark[0])};", " ".join(text.split()))
    return re.sub(r"&#(36|92);", r"<span>\g<0></span>", escaped)
