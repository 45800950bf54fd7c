"""Generated code run on ordinary arrays. Written as IR: see `kernels.ir.control`."""

from kernels.ir.control import Generated, Index, Scratch, Table


def call_on_points(
    function: Generated, sites: Index, uniform: Table, varying: Table, out: Table, work: Scratch
) -> None:
    """The tables are (rows, points), and `work` has as many rows as the three together."""
    varying_rows = work + uniform.rows
    out_rows = varying_rows + varying.rows
    for start in out.blocks():
        uniform.load(start, work)
        varying.load(start, varying_rows)
        function(sites, work, varying_rows, out_rows)
        out.store(start, out_rows)
