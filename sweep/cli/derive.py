"""`sweep derive`"""

from typing import TYPE_CHECKING

import click

from sweep.cli import options
from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.model.model import Approximation, Model

FORMS = {"formula": "Formula", "latex": "LaTeX", "toml": "To paste into a model or sweep file"}


@click.command(short_help="Write a homotopy series as a formula.")
@click.argument("model")
@options.assignments
@click.option("--order", type=click.IntRange(min=0), required=True, help="Of the last term.")
@click.option(
    "-a", "--approximation", "series", metavar="NAME", help="The series, if there are several."
)
@click.option("--format", "form", type=click.Choice([*FORMS]), help="Print this alone.")
@click.option(
    "--time-limit",
    type=click.FloatRange(0, 1e6, min_open=True),
    default=60,
    metavar="SECONDS",
    show_default=True,
)
def command(
    model: str,
    values: dict[str, float],
    order: int,
    series: str | None,
    form: str | None,
    time_limit: float,
) -> None:
    """Write out the homotopy series of MODEL: a built-in name, a model file or a sweep file.

    If it has no homotopy, Adomian's is taken. The terms must be polynomials, or polynomials times
    exponentials, sines and cosines. NAME=VALUE puts a number in the place of a parameter.
    """
    from sweep.analysis.formatting import printable
    from sweep.expr.taylor import control
    from sweep.grid.choices import choose
    from sweep.model.schema import MOST_TERMS
    from sweep.symbolic.in_time import derive

    if order > MOST_TERMS:
        raise InputError(f"--order: must be at most {MOST_TERMS}, not {order}.")
    problem, chosen = _series(model, series)
    known = {name: name for name in problem.parameters}
    known |= {unknown.name: control(unknown.name).value for unknown in chosen.unknowns}
    names = [known[name] for name in choose(values, known, "parameter", problem.name)]
    if len(names) < len(values):
        raise InputError(f"{problem.name}: a parameter is given twice, in two spellings.")
    fixed = dict(zip(names, values.values(), strict=True))
    transcript = derive(problem, chosen, order, fixed, time_limit, f"{model}: {chosen.table}")
    texts = {"formula": transcript.plain, "latex": transcript.latex, "toml": transcript.toml}
    if form:
        click.echo(texts[form]())
    else:
        click.echo(printable(f"# {problem.name}: the series {chosen.table}, to order {order}"))
        for key, heading in FORMS.items():
            click.echo(f"\n# {heading}\n{texts[key]()}")


def _series(source: str, wanted: str | None) -> tuple["Model", "Approximation"]:
    from sweep.cli.solve import model_and_sweep
    from sweep.grid.choices import choose
    from sweep.model import parse_model

    model, _ = model_and_sweep(source)
    known = {form.table: form for form in model.approximations.values() if form.homotopy}
    if not known or wanted == "adomian" and wanted not in known:
        table = {"adomian": {"homotopy": "adomian", "order": 0}}
        model = parse_model(model.text, source, table, source)
        return model, model.approximations["adomian"]
    if wanted is None and len(known) > 1:
        raise InputError(f"{source}: has several series: {', '.join(known)}. Choose one with -a.")
    (name,) = choose([wanted], known, "series", source) if wanted else known
    return model, known[name]
