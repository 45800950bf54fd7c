"""`sweep models`"""

from typing import TYPE_CHECKING

import click

from sweep.analysis.formatting import Table, figure, printable

if TYPE_CHECKING:
    from sweep.model.model import Model


@click.command(short_help="List the built-in models, or show one.")
@click.argument("name", required=False)
@click.option("--text", is_flag=True, help="Print the model file itself, to start your own from.")
def command(name: str | None, text: bool) -> None:
    """List the built-in models, or show the one called NAME. NAME may also be a model file."""
    from sweep.model.catalogue import Catalogue

    if name is not None:
        model = load_and_warn(name)
        click.echo(model.text.rstrip("\n") if text else describe(model))
    elif text:
        raise click.UsageError("--text needs the NAME of a model.")
    else:
        click.echo(Table(["model", "description"], Catalogue().descriptions(), words=2))
        click.echo("\n`sweep models NAME` shows one; `sweep init NAME` starts a sweep of it.")


def describe(model: "Model") -> str:
    from sweep.model.statement import allowed, statement

    stated = [
        ["" if place else title, line]
        for title, lines in statement(model).items()
        for place, line in enumerate(lines)
    ]
    parameters = [
        [name, "-" if p.default is None else figure(p.default, 8), allowed(p), p.long_name, p.units]
        for name, p in model.parameters.items()
    ]
    units = "units" * any(row[-1] for row in parameters)
    parts = [
        printable(": ".join(filter(None, [model.name, model.description]))),
        Table([], stated, words=2),
    ]
    if parameters:
        parts.append(
            Table(["parameter", "default", "range", "meaning", units], parameters, words=5)
        )
    forms = []
    for name, form in model.approximations.items():
        notes = [form.source, "unpublished" * (not form.published), "assisted" * bool(form.assists)]
        lines = [line for line in (form.description, "; ".join(filter(None, notes))) if line]
        forms += [["" if place else name, line] for place, line in enumerate(lines or [""])]
    if forms:
        parts.append(Table(["approximation", ""], forms, words=2))
    return "\n\n".join(map(str, parts))


def load_and_warn(name: str) -> "Model":
    """The model, with any doubts about it on standard error."""
    from sweep.files import WARNING
    from sweep.model import load_model

    model = load_model(name)
    for doubt in model.doubts:
        click.echo(WARNING + doubt, err=True)
    return model
