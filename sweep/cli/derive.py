"""`sweep derive`"""

from pathlib import Path
from typing import TYPE_CHECKING, cast

import click

from sweep.cli import options
from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.model.model import Homotopy, Model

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
    from sweep.grid.choices import choose
    from sweep.model.model_schema import MOST_TERMS
    from sweep.symbolic.in_time import derive

    if order > MOST_TERMS:
        raise InputError(f"--order: must be at most {MOST_TERMS}, not {order}.")
    problem, homotopy = _homotopy(model, series)
    names = choose(values, problem.parameters, "parameter", problem.name)
    if len(names) < len(values):
        raise InputError(f"{problem.name}: a parameter is given twice, in two spellings.")
    fixed = dict(zip(names, values.values(), strict=True))
    transcript = derive(problem, homotopy, order, fixed, time_limit, f"{model}: {homotopy.name}")
    texts = {"formula": transcript.plain, "latex": transcript.latex, "toml": transcript.toml}
    if form:
        click.echo(texts[form]())
    else:
        click.echo(printable(f"# {problem.name}: the series {homotopy.name}, to order {order}"))
        for key, heading in FORMS.items():
            click.echo(f"\n# {heading}\n{texts[key]()}")


def _homotopy(source: str, wanted: str | None) -> tuple["Model", "Homotopy"]:
    from sweep.files import WARNING, read_toml
    from sweep.grid.choices import choose
    from sweep.grid.sweep_file import model_of_sweep
    from sweep.model import builtin_models, load_model, parse_model

    is_file = source not in builtin_models() and Path(source).is_file()
    tables = read_toml(Path(source))[0] if is_file else {}
    if "model" in tables and "equations" not in tables:
        model = model_of_sweep(tables, Path(source).parent, source)
    else:
        model = load_model(source)
    for doubt in model.doubts:
        click.echo(WARNING + doubt, err=True)
    known: dict[str, Homotopy] = {}
    for form in model.approximations.values():
        known |= {form.homotopy.name: form.homotopy} if form.homotopy else {}
    if not known or wanted == "adomian" and wanted not in known:
        table = {"adomian": {"homotopy": "adomian", "order": 0}}
        model = parse_model(model.text, source, table, source)
        return model, cast("Homotopy", model.approximations["adomian"].homotopy)
    if wanted is None and len(known) > 1:
        raise InputError(f"{source}: has several series: {', '.join(known)}. Choose one with -a.")
    (name,) = choose([wanted], known, "series", source) if wanted else known
    return model, known[name]
