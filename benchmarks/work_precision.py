"""The work-precision plot: time for a point against the error that was achieved."""

from pathlib import Path

from matplotlib.figure import Figure

from .speed import Run
from .workloads import TOLERANCE

STYLES = {  # colour and marker
    "sweep": ("#0072b2", "o"),
    "sweep, AVX2": ("#56b4e9", "D"),
    "sweep, one lane": ("#000000", "x"),
    "COLNEW": ("#882255", "h"),
    "solve_bvp, cold": ("#d55e00", "s"),
    "solve_bvp, warm": ("#e69f00", "^"),
    "JAX": ("#009e73", "v"),
    "NumPy, stable": ("#cc79a7", "P"),
    "NumPy, literal": ("#777777", "*"),
}
COLUMNS = 3
LEAST_ERROR = 1e-16
LEAST_SPAN = 10  # of the times in a panel, so that noise does not look like a trend


def work_precision(runs: dict[str, dict[str, list[Run]]], path: Path) -> None:
    panels = len(runs) + 1  # the last one is the legend
    columns = min(panels, COLUMNS)
    rows = -(-panels // columns)
    figure = Figure(figsize=(3.7 * columns, 3.2 * rows), layout="constrained")
    lines = {}
    for place, (workload, contenders) in enumerate(runs.items(), 1):
        axes = figure.add_subplot(rows, columns, place, xscale="log", yscale="log")
        for name, ladder in contenders.items():
            colour, marker = STYLES[name]
            errors = [max(run["error"], LEAST_ERROR) for run in ladder]
            times = [run["microseconds"] for run in ladder]
            (lines[name],) = axes.plot(errors, times, color=colour, marker=marker, markersize=5)
        lines["required accuracy"] = axes.axvline(TOLERANCE, color="0.4", linestyle=":")
        axes.set(title=workload, xlabel="largest relative error", ylabel="µs a point, on one core")
        low, high = axes.get_ylim()
        widening = max(LEAST_SPAN * low / high, 1) ** 0.5
        axes.set_ylim(low / widening, high * widening)
        axes.invert_xaxis()
        axes.grid(color="0.9")
    key = figure.add_subplot(rows, columns, panels)
    key.axis("off")
    names = [name for name in (*STYLES, "required accuracy") if name in lines]
    key.legend([lines[name] for name in names], names, loc="center", frameon=False)
    figure.savefig(path, dpi=130)
