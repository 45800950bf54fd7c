"""What plots, tables and files say of series and sensitivities, for the first-order slab."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mpmath import mp

import sweep
from sweep.analysis import SERIES_KINDS

ORDERS = [1, 2, 4, 8, 16]
TERMS = [float(c) for c in mp.taylor(mp.tanh, 0, 31)[1::2]]  # of tanh(m)/m, in m^2
STUDY = """
model = "slab.toml"
[parameters]
phi = { log = [0.1, 10], num = 12 }
k = [0.5, 1, 2]
[approximations]
include = ["small"]
plain = { homotopy = "adomian", order = [1, 2, 6] }
[output]
sensitivities = ["k", "phi"]
"""


def errors(m):
    """(orders, ...)"""
    sums = [np.polynomial.polynomial.polyval(m**2, TERMS[:order]) for order in ORDERS]
    return np.abs(np.array(sums) * m / np.tanh(m) - 1)


def modulus(series):
    return (series.k**0.5 * series.phi).transpose("k", "phi").values


def test_the_map_has_the_lowest_order_that_is_enough(series):
    figure = sweep.plot(series, approximations="plain", threshold=1e-3)
    good = errors(modulus(series)) <= 1e-3
    expected = np.where(good.any(axis=0), good.argmax(axis=0), len(ORDERS))
    assert set(expected.ravel()) == set(range(len(ORDERS) + 1))
    np.testing.assert_array_equal(figure.axes[0].collections[0].get_array(), expected)


def test_the_radius_is_the_distance_to_the_first_pole(series):
    plain, shifted = (ax.collections[0] for ax in sweep.plot(series, kind="radius").axes[:2])
    pole = np.pi**2 / 4 / modulus(series) ** 2
    np.testing.assert_allclose(plain.get_array(), pole.clip(1e-3, 1e3), 1e-3)
    assert (shifted.get_array() > 1).all()


def test_errors_against_order_at_their_worst(series):
    figure = sweep.plot(series, kind="convergence", at={"phi": [0.7, 1.0]}, ylim=(1e-12, 10))
    for line, phi in zip(figure.axes[0].lines, (0.7, 1.0), strict=False):
        assert line.get_xdata().tolist() == ORDERS
        np.testing.assert_allclose(line.get_ydata(), errors(phi * 5**0.5), 1e-6)


def test_at_one_point_the_series_share_a_panel(series):
    figure = sweep.plot(series.isel(phi=10, k=4), names={"shifted": "Half the rate"})
    assert [text.get_text() for text in figure.legends[0].texts] == ["plain", "Half the rate"]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), errors(1.0), 1e-4)


@pytest.mark.parametrize("kind", SERIES_KINDS)
def test_without_a_series_the_error_says_how_to_get_one(make, kind):
    with pytest.raises(sweep.InputError, match='holds no series.*homotopy = "adomian"'):
        sweep.plot(make([0.1], phi=[1, 2]), kind=kind)


def test_a_short_series_has_no_radius(series):
    with pytest.raises(sweep.InputError, match="order 4 or more"):
        sweep.plot(series, kind="radius", approximations=["plain_1", "plain_2"])


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_every_command_takes_them(cli, folder, suffix):
    (folder / "study.toml").write_text(STUDY)
    name = f"study.{suffix}"
    cli("run", "study.toml", "-o", name)
    with sweep.open_result(name) as result:
        m = result.phi * result.k**0.5
        by_m = (1 / np.cosh(m) ** 2 - np.tanh(m) / m) / m
        assert result.eta_sensitivity.dims == ("with_respect_to", "phi", "k")
        found = result.eta_sensitivity.sel(with_respect_to="phi", drop=True).load()
        np.testing.assert_allclose(found, by_m * result.k**0.5, 1e-8)
        one = result.sel(approximation="plain_6")
        assert sweep.plot(one, kind="radius").axes[0].collections[0].get_array().shape == (3, 12)
    assert "eta_sensitivity" in cli("info", name)
    assert "plain_6" in (text := cli("limits", name, "-a", "plain")) and "small" not in text
    cli("export", name, "-o", "study.csv")
    table = pd.read_csv("study.csv")
    np.testing.assert_allclose(table["eta_sensitivity[phi]"], found.values.ravel(), 1e-12)
    cli("report", name)
    page = (folder / "study.html").read_text()
    assert page.count("<h3>plain</h3>") == 1 and "to order 1, 2 and 6" in page
    assert "Lowest order" in page and "radius of convergence" in page


@pytest.mark.parametrize("kind", SERIES_KINDS)
@pytest.mark.parametrize("more", ['[reduce]\nover = ["k"]', "[sample]\nnum = 16"])
def test_reduced_and_sampled_results_are_drawn(cli, folder, kind, more):
    study = STUDY.replace("[0.5, 1, 2]", "{ log = [0.5, 2], num = 12 }")
    (folder / "study.toml").write_text(
        study.replace(", num = 12", "" if "sample" in more else ", num = 12") + more
    )
    cli("run", "study.toml")
    ax = sweep.plot(xr.load_dataset("study.nc"), kind=kind).axes[0]
    drawn = ax.lines[0].get_ydata() if kind == "convergence" else ax.collections[0].get_array()
    assert np.isfinite(drawn).all() and np.ptp(drawn) > 0


def test_one_point_is_printed_with_its_derivatives(cli):
    text = cli("solve", "slab.toml", "phi=2", "--sensitivities", "phi,k")
    slope = (1 / np.cosh(2) ** 2 - np.tanh(2) / 2) / 2
    rows = {
        line.rsplit(maxsplit=1)[0]: line.split()[-1] for line in text.splitlines() if "/d" in line
    }
    assert [*map(float, rows.values())] == pytest.approx([slope, slope], 1e-7)
    assert [name.strip() for name in rows] == ["d eta/d phi", "d eta/d k"]
