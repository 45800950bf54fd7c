"""`sweep verify`: the published tables, computed again."""

import click

from sweep.errors import InputError, RunError


@click.command("verify")
@click.argument("models", nargs=-1)
@click.option("--errata", is_flag=True, help="Show only the rows with a known erratum.")
def command(models: tuple[str, ...], errata: bool) -> None:
    """Recompute the tables of the source papers.

    Shows printed, re-derived and true values side by side, for MODELS or for every model with a
    published table. Exits 1 only if one of our own numbers differs from its reference value.
    """
    from sweep.files import suggest
    from sweep.verify.published import COLUMNS, published_tables, read_entries
    from sweep.verify.recompute import recompute
    from sweep.verify.side_by_side import LEGEND, table_lines

    tables = published_tables()
    for name in models:
        if name not in tables:
            raise InputError(
                f"no published table for '{name}'.{suggest(name, tables)} "
                f"Choose among {', '.join(tables)}."
            )
    click.echo(LEGEND)
    everything = []
    for name in dict.fromkeys(models or tables):
        results = recompute(name, read_entries(tables[name]))
        for table in dict.fromkeys(result.entry.table for result in results):
            rows = [result for result in results if result.entry.table == table]
            for line in table_lines(name, rows, errata):
                click.echo(line)
        everything += results

    printed = [number for result in everything for number in result.entry.printed.values()]
    marked = sum(bool(number.erratum) for number in printed)
    click.echo(f"\n{marked} of the {len(printed)} printed numbers have a known erratum.")
    ours = len(everything) * len(COLUMNS)
    if off := sum(len(result.off) for result in everything):
        raise RunError(f"{off} of our {ours} values differ from their reference values.")
    click.echo(f"All {ours} of our values agree with their reference values.")
