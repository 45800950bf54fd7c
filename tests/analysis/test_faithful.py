"""Figures and tables that once said something other than the result does."""

import csv
import io
import warnings

import numpy as np
import pytest
from matplotlib.patches import PathPatch
from matplotlib.text import Text

import sweep
from sweep.analysis.formatting import sentence, symbol, units_text

PHI, K = np.geomspace(0.01, 100, 81), np.geomspace(0.1, 10, 9)
ERRORS = [lambda p: -p.k * p.phi**2 / 3, lambda p: 0.1 / p.phi]


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def two_humps(p):
    """Beyond 1% around phi = 0.1 and phi = 10, for k below about 2."""
    return 0.02 / p.k * np.sin(np.pi / 2 * np.log10(p.phi)) ** 2


@pytest.mark.usefixtures("blocks")
def test_a_limit_plot_fills_every_range_and_no_gap(make):
    data = make([two_humps], phi=PHI, k=K)
    ax = sweep.plot(data, kind="limit").axes[0]
    (path,) = [p.get_path() for p in ax.patches if isinstance(p, PathPatch) and p.get_hatch()]
    error = data.eta_error[0, 1:-1, 1:-1].stack(point=["k", "phi"])
    clear = error[abs(error - 0.01) > 0.002]
    inside = path.contains_points(np.column_stack([clear.k * 1.0001, clear.phi]))
    np.testing.assert_array_equal(inside, clear < 0.01)


@pytest.mark.usefixtures("blocks")
def test_bars_and_tables_have_every_range(make, cli):
    data = make([two_humps], phi=PHI)
    bars = sweep.plot(data, kind="limit").axes[0].patches
    ends = np.log10([(bar.get_x(), bar.get_x() + bar.get_width()) for bar in bars])
    np.testing.assert_allclose(ends, [(-2, -1.5), (-0.5, 0.5), (1.5, 2)], atol=1e-9)
    data.to_netcdf("a.nc")
    assert "0.3163 <= phi <= 3.162 " in cli("limits", "a.nc")
    assert "upright" in cli("plot", "--help")


def test_the_formula_whose_worst_point_it_is_stays_in_the_panel(folder):
    fair = {"approximations": {"fair": {"u": "cosh(phi*x)/cosh(phi) + 0.01*(1 - x)"}}}
    result = sweep.solve("slab.toml", fair, phi=[0.5, 10])
    figure = sweep.plot(result, kind="profiles")
    assert figure.axes[0].get_ylim()[0] < 1 - 10**2 / 2
    assert figure.axes[1].get_yscale() == "symlog"  # else `fair` would look perfect
    assert any(text.startswith("large: no profile, η off by") for text in legend(figure))
    figure = sweep.plot(result, kind="profiles", at={"phi": 10}, approximations=["large", "small"])
    assert "small (leaves the panel)" in legend(figure)
    figure = sweep.plot(result, kind="profiles", approximations=["large", "small"])
    assert "worst point of small" in figure.texts[1].get_text()


def test_a_symbol_is_never_capitalised(make):
    assert sweep.plot(make(ERRORS, phi=PHI), kind="curves").texts[0].get_text() == "η"
    assert sweep.plot(make(ERRORS, phi=PHI, k=K), kind="output").texts[0].get_text() == "η"
    assert [*map(sentence, ["pH at the wall", "c_s", "wall shear"])] == [
        "pH at the wall",
        "c_s",
        "Wall shear",
    ]
    assert [*map(symbol, ["Nu", "Beta", "Phi", "phi1"])] == ["Nu", "Beta", "Φ", "φ₁"]


@pytest.mark.parametrize(
    ("units", "typeset"),
    [
        ("m^2/s", "m²/s"),
        ("W*m**-2*K^(-1)", "W·m⁻²·K⁻¹"),
        ("kg m-3", "kg m⁻³"),
        ("mol CO2/m3", "mol CO2/m³"),
        ("s^0.5", "s^0.5"),
    ],
)
def test_units(units, typeset):
    assert units_text(units) == typeset


@pytest.mark.parametrize(
    ("attrs", "shown", "math"),
    [
        ({"long_name": r"Thiele modulus $\phi_s$"}, r"Thiele modulus $\phi_s$", True),
        ({"long_name": "length over $L_0$"}, "length over $L_0$, φ", True),
        ({"long_name": "from $5 to $10"}, "from $5 to $10, φ", False),
        ({"long_name": r"a $\nosuch$ b", "units": "s^0.5"}, r"a $\nosuch$ b, φ (s^0.5)", False),
        ({"units": "m^2/s^(1/2)"}, "φ (m²/s$^{1/2}$)", True),
    ],
)
def test_mathtext_is_typeset_only_where_it_is_valid(make, attrs, shown, math):
    data = make(ERRORS, phi=PHI)
    data.phi.attrs |= attrs
    figure = sweep.plot(data)
    figure.draw_without_rendering()
    text = figure.axes[0].xaxis.label
    assert (text.get_text(), text.get_parse_math()) == (shown, math)


def test_no_formulas_means_none(make, cli, folder):
    data = make(ERRORS, phi=PHI)
    data["eta_approx"] = data.eta * (1 + data.eta_error)
    assert len(sweep.plot(data, kind="curves").axes[0].lines) == 3
    assert len(sweep.plot(data, approximations=[]).axes[0].lines) == 1
    with pytest.raises(sweep.InputError, match="no approximation is chosen"):
        sweep.plot(data, kind="error", approximations=[])
    data.to_netcdf("a.nc")
    cli("plot", "a.nc", "--no-approximations", "-o", "new/folder/a.svg")
    assert "small" not in (folder / "new/folder/a.svg").read_text()


def test_a_threshold_of_five_warns_once(make, cli):
    make(ERRORS, phi=PHI).to_netcdf("a.nc")
    for command in ("limits", "plot"):
        text = cli(command, "a.nc", "-t", "5")
        assert text.count("Warning: a threshold of 5 allows an error of 500%") == 1
        assert "Warning" not in cli(command, "a.nc", "-t", "5%")
    with pytest.warns(UserWarning, match="give 0.05") as caught:
        sweep.validity("a.nc", 5)
    assert caught[0].filename == __file__


def test_a_value_that_the_sweep_does_not_have_warns(make, cli):
    data = make(ERRORS, phi=PHI, k=K, a=[0, 1], b=[2])
    data.to_netcdf("a.nc")
    for command in ("limits", "plot", "export"):
        text = cli(command, "a.nc", "k=1000")
        assert text.count("Warning: a.nc has no k = 1000. Using the nearest value, 10;") == 1
    for at in ({"k": 10.5}, {"a": 0.4}, {"b": 3}):
        with pytest.warns(UserWarning, match="nearest value"):
            sweep.validity(data, at=at)
    with warnings.catch_warnings(action="error"):
        sweep.validity(data, at={"k": 0.3162, "phi": 2, "a": 0, "b": 2})


def test_a_measured_column_has_a_heading_of_its_own(folder):
    (folder / "runs.csv").write_text("phi,eta,status\n0.5,0.93,good\n1,0.7,poor\n")
    result, stream = (
        sweep.run({"model": "slab.toml", "points": "runs.csv"}, progress=False),
        io.StringIO(),
    )
    sweep.export(result, stream)
    header, *rows = csv.reader(io.StringIO(stream.getvalue()))
    assert len(set(header)) == len(header)
    row = dict(zip(header, rows[1], strict=True))
    assert (float(row["eta_given"]), float(row["eta"])) == (0.7, pytest.approx(np.tanh(1)))
    figure = sweep.plot(result, kind="curves")
    assert "measured" in legend(figure)
    assert any(list(line.get_ydata()) == [0.93, 0.7] for line in figure.axes[0].lines)
    assert "0.93" not in texts(sweep.plot(result, kind="best"))
