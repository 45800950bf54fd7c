"""What docs/architecture.md and docs/method.md say of the code."""

import ast
import os
import re
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

ROOT = Path(__file__).parents[1]
SOURCES = [path for package in ("sweep", "kernels") for path in (ROOT / package).rglob("*.py")]
METHOD = {
    "collocation",
    "elimination",
    "dense.py",
    "newton",
    "estimate",
    "continuation",
    "formulation",
    "solver",
}


def test_no_modules_import_one_another_in_a_circle():
    graph = grimp.build_graph(
        "sweep", "kernels", exclude_type_checking_imports=True, cache_dir=None
    )
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(SOURCES)


def test_each_stage_and_criterion_of_the_method_is_one_function():
    files = (p for p in SOURCES if METHOD.intersection(p.relative_to(ROOT).parts))
    trees = (ast.parse(p.read_text(encoding="utf-8")) for p in files)
    defined = Counter(n.name for t in trees for n in ast.walk(t) if isinstance(n, ast.FunctionDef))
    named = re.findall(r"`(\w+)\(\)`", (ROOT / "docs" / "method.md").read_text(encoding="utf-8"))
    assert len(set(named)) > 20
    assert [name for name in named if defined[name] != 1] == []


def test_without_the_compiler_the_command_says_so():
    done = subprocess.run(
        [sys.executable, "-m", "sweep", "solve", "weisz_hicks"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "NUMBA_DISABLE_JIT is set" in done.stderr
