"""The three files compile without a warning, and give the same values from any thread."""

import ctypes
import os
import runpy
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sweep

STRICT = ["-O2", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wconversion"]
COMPILERS = {
    ".c": ["cc", "-std=c99", "-Wshadow", "-Wmissing-prototypes", "-trigraphs", *STRICT],
    ".f90": ["gfortran", "-std=f2008", "-cpp", "-fcheck=all", *STRICT],
}
each_language = pytest.mark.parametrize("suffix", COMPILERS)


def build(source, *more):
    command = COMPILERS[source.suffix]
    if not shutil.which(command[0]):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
            f"{command[0]} is not installed"
        )
    done = subprocess.run(
        [*command, source.name, *more, "-lm"], cwd=source.parent, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")


def compiled(made, source, name):
    """The function of the file, as one from a point to its outputs and status."""
    made.write(source)
    build(source, "-shared", "-fPIC", "-o", "library.so")
    function = getattr(ctypes.CDLL(str(source.with_name("library.so"))), name)

    def call(point):
        out = (ctypes.c_double * len(made.outputs))()
        status = function((ctypes.c_double * len(point))(*point), out)
        return [*out, status]

    return call


@pytest.fixture(scope="module")
def points(fitted):
    """In and around the box, on the cuts between cells, and not finite."""
    rng = np.random.default_rng(5)
    around = np.column_stack([rng.uniform(0.4, 2.1, 3000), 10 ** rng.uniform(-0.8, 0.8, 3000)])
    cuts = fitted.goal.inputs_at(rng.integers(0, 65, (1000, 2)) / 64)
    return np.vstack([around, cuts, [[np.nan, 1], [1, np.nan], [np.inf, -np.inf], [0, 0]]])


@each_language
def test_compiled_code_gives_the_values_of_python(fitted, points, suffix, tmp_path):
    call = compiled(fitted, tmp_path / f"My fin-2{suffix}", "My_fin_2")
    with ThreadPoolExecutor(4) as pool:
        results = np.transpose(list(pool.map(call, points)))
    assert set(results[-1]) == {0, 1, 2}
    np.testing.assert_allclose(results, fitted(*points.T), rtol=1e-12, atol=1e-14)


@each_language
@pytest.mark.parametrize("name", ["out", "status", "x"])
def test_a_single_cell_under_a_name_of_the_code_s_own(fin, suffix, name, tmp_path):
    made = sweep.surrogate(fin(**{"λ": [1, 2]}), max_points=100, progress=False)
    call = compiled(made, tmp_path / f"{name}{suffix}", name)
    assert (made.report.cells, made.report.size) == (1, 1)
    assert call([1.5]) == [pytest.approx(np.tanh(1), rel=1e-3), 0]


def test_fortran_uses_the_module(fitted, tmp_path):
    fitted.write(tmp_path / "fin.f90")
    (tmp_path / "main.f90").write_text(
        """program main
  use fin_surrogate
  implicit none
  double precision :: out(2), rates(2, 3)
  integer :: status, statuses(3), k
  status = fin([1d0, 0.5d0], out)
  do concurrent (k = 1:3)
    call fin_pure([1d0, 0.25d0*k], rates(:, k), statuses(k))
  end do
  print *, status, out(1), statuses(2), rates(1, 2)
end program main
"""
    )
    build(tmp_path / "fin.f90", "main.f90", "-o", "main")
    printed = subprocess.run([tmp_path / "main"], capture_output=True, check=True).stdout.split()
    assert [*map(float, printed)] == pytest.approx([0, 1 / np.cosh(0.5)] * 2, rel=1e-5)


def test_the_python_file_stands_alone_and_takes_arrays(fitted, points, tmp_path):
    fitted.write(tmp_path / "fin.py")
    lines = (tmp_path / "fin.py").read_text(encoding="utf-8").splitlines()
    imported = {line.split()[1] for line in lines if line.startswith(("import ", "from "))}
    assert imported == {"typing", "numpy", "numpy.typing"}
    module = runpy.run_path(str(tmp_path / "fin.py"))
    assert (module["INPUTS"], module["OUTPUTS"]) == (("L", "m"), ("switched", "net"))
    np.testing.assert_array_equal(module["fin"](*points.T), fitted(*points.T))
    assert np.shape(module["fin"]([[1], [2]], m=[1, 2, 3])) == (3, 2, 3)
    assert np.shape(module["fin"]([], 1)) == (3, 0)
    with pytest.raises(TypeError, match="L, m"):
        module["fin"](1)


@pytest.mark.parametrize("suffix", [".c", ".f90", ".py"])
def test_the_header_has_the_model_the_box_the_units_and_the_report(fitted, suffix, tmp_path):
    fitted.write(tmp_path / f"fin{suffix}")
    text = " ".join((tmp_path / f"fin{suffix}").read_text(encoding="utf-8").split())
    report = fitted.report
    for part in (
        "T'' = m^2*T",
        "m 0.2 to 5.0, log 1/m",
        "tied load L*m/4",
        f"points solved {report.points:,}",
        f"{report.size:,} coefficients",
        f"{report.covered:.1%} of the box",
        "absolute {:.2e} {:.2e}".format(*report.errors["net"].absolute),
    ):
        assert part in text
