"""`sweep models`"""

from typing import TYPE_CHECKING

import click

from sweep.analysis.formatting import Table, figure, printable

if TYPE_CHECKING:
    from sweep.model.model import Model, Parameter


@click.command(short_help="List the built-in models, or show one.")
@click.argument("name", required=False)
@click.option("--text", is_flag=True, help="Print the model file itself, to start your own from.")
def command(name: str | None, text: bool) -> None:
    """List the built-in models, or show the one called NAME. NAME may also be a model file."""
    from sweep.files import read_toml
    from sweep.model import builtin_models, load_model

    if name is not None:
        model = load_model(name)
        click.echo(model.text.rstrip("\n") if text else describe(model))
    elif text:
        raise click.UsageError("--text needs the NAME of a model.")
    else:
        files = builtin_models().items()
        rows = [[name, read_toml(path)[0].get("description", "")] for name, path in files]
        click.echo(Table(["model", "description"], rows, words=2))
        click.echo("\n`sweep models NAME` shows one; `sweep init NAME` starts a sweep of it.")


def describe(model: "Model") -> str:
    from sweep.files import parse_toml

    file = parse_toml(model.text, model.name)

    def named(table: str) -> list[str]:
        return [f"{key} = {value}" for key, value in file.get(table, {}).items()]

    ends = zip(file.get("domain", (0, 1)), ("left", "right"), strict=True)
    sections = {
        "equations": list(file["equations"].values()),
        "where": named("definitions"),
        **{f"at {model.coordinate} = {end}": file["boundary"][side] for end, side in ends},
        "provided": list(file.get("conditions", {}).values()),
        "outputs": named("outputs"),
        "derived": named("derived"),
    }
    statement = [
        ["" if place else title, " ".join(line.split())]
        for title, lines in sections.items()
        for place, line in enumerate([lines] if isinstance(lines, str) else lines)
    ]
    parameters = [
        [name, "-" if p.default is None else figure(p.default, 8), allowed(p), p.long_name, p.units]
        for name, p in model.parameters.items()
    ]
    units = "units" * any(row[-1] for row in parameters)
    parts = [
        printable(": ".join(filter(None, [model.name, model.description]))),
        Table([], statement, words=2),
        Table(["parameter", "default", "range", "meaning", units], parameters, words=5),
    ]
    forms = []
    for name, form in model.approximations.items():
        notes = [form.source, "unpublished" * (not form.published), "assisted" * bool(form.assists)]
        lines = [line for line in (form.description, "; ".join(filter(None, notes))) if line]
        forms += [["" if place else name, line] for place, line in enumerate(lines or [""])]
    if forms:
        parts.append(Table(["approximation", ""], forms, words=2))
    return "\n\n".join(map(str, parts))


def allowed(parameter: "Parameter") -> str:
    limits = {">=": parameter.min, ">": parameter.above, "<=": parameter.max, "<": parameter.below}
    return ", ".join(f"{sign} {v:g}" for sign, v in limits.items() if v is not None) or "any"
