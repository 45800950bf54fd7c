"""Which code computes the numbers. Results of different code must not mix."""

import functools
import hashlib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

import kernels

_NOT_NUMERICAL = {"analysis", "cli", "_benchmarks", "_configs"}
NUMERICAL_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy")


@functools.cache
def code_version() -> str:
    """The release, and a digest of the source: two checkouts can carry the same release number."""
    digest = hashlib.sha256()
    for root in (Path(kernels.__path__[0]), Path(__file__).parents[1]):
        files = [*root.rglob("*.py"), *root.rglob("*.toml")]  # the language's helpers are TOML
        for name in sorted(file.relative_to(root).as_posix() for file in files):
            if name.split("/")[0] not in _NOT_NUMERICAL:
                digest.update(name.encode() + (root / name).read_bytes().replace(b"\r", b""))
    return f"{metadata.version('bvp-sweep')}+{digest.hexdigest()[:12]}"


@functools.cache
def versions(*distributions: str) -> str:
    return ", ".join(f"{name} {metadata.version(name)}" for name in distributions)


def merged_versions(lists: Iterable[str]) -> str:
    """Several answers of `versions` as one, such as "numba 0.68.1, numpy 2.3.1 and 2.4.6"."""
    found: dict[str, set[str]] = {}
    for each in lists:
        for name, version in map(str.split, each.split(", ")):
            found.setdefault(name, set()).add(version)
    return ", ".join(f"{name} {' and '.join(sorted(seen))}" for name, seen in found.items())
