"""The disk cache of compiled code. Deleting it is always safe, and so is damaging it."""

import atexit
import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import filelock
import platformdirs

_GENERATORS = ("expr", "language", "model", "formulation", "compiled", "codegen", "closed_forms")
_SOURCES = {"sweep": (*_GENERATORS, "solver"), "kernels": ("",)}
_CHECKSUM_BYTES = hashlib.sha256().digest_size
LOCK_PATIENCE = 120.0  # seconds; after that the holder is presumed stuck, and we compile too
UNUSED_SECONDS, MOST_BYTES = 30 * 86400, 2**29  # past either, the least recently used entries go
_LEFTOVER_SECONDS = 3600  # after which no process is still at work on a lock or a draft
_OURS = re.compile(r"[0-9a-f]{64}(?P<leftover>\.lock|\.[0-9a-f]{16}\.part)?")


def cache_folder() -> Path | None:
    """SWEEP_CACHE or the user's cache; if that is unwritable, a folder for this process alone."""
    return _usable(os.environ.get("SWEEP_CACHE") or platformdirs.user_cache_dir("bvp-sweep"))


@cache
def _usable(wanted: str) -> Path | None:
    with suppress(OSError, RuntimeError):  # the latter: no home folder to expand "~" to
        folder = Path(wanted).expanduser().absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    with suppress(OSError):
        private = tempfile.mkdtemp(prefix="bvp-sweep-")
        atexit.register(shutil.rmtree, private, ignore_errors=True)
        return Path(private)
    return None


@cache
def source_hash() -> str:
    """A hash of all our source that has a say in compiled code."""
    digest = hashlib.sha256()
    for package, parts in _SOURCES.items():
        spec = find_spec(package)
        assert spec and spec.origin
        root = Path(spec.origin).parent
        for path in sorted(path for part in parts for path in (root / part).rglob("*.py")):
            digest.update(path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """The entry `name`. One that is missing or damaged is made, by one process at a time."""
    folder = cache_folder()
    if folder is None:
        return make()
    path = folder / "models" / name
    if (content := _read(path)) is not None:
        return content
    with ExitStack() as stack:
        # The lock only saves work: without it, the rename still keeps entries whole.
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(f"{path}.lock", timeout=LOCK_PATIENCE))
        if (content := _read(path)) is None:
            content = make()
            _prune(path.parent, len(content))
            _write(path, content)
    return content


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)  # many disks do not record the time of reading
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


def _prune(folder: Path, coming: int) -> None:
    """Make room for that many bytes. Code that a process has loaded needs its file no more."""
    found = []
    with suppress(OSError), os.scandir(folder) as files:
        for file in files:
            with suppress(OSError):
                if name := _OURS.fullmatch(file.name):  # the folder may be one of the user's
                    found.append((file.stat().st_mtime, file.stat().st_size, file.name, name))
    now, kept = time.time(), coming
    for used, size, _, name in sorted(found, reverse=True):
        kept += size
        if name["leftover"]:
            is_due = now - used > _LEFTOVER_SECONDS
        else:
            is_due = now - used > UNUSED_SECONDS or kept > MOST_BYTES
        if is_due:
            with suppress(OSError):
                (folder / name[0]).unlink()


def _write(path: Path, content: bytes) -> None:
    """A full disk costs the entry, not the run."""
    draft = path.with_name(f"{path.name}.{os.urandom(8).hex()}.part")
    try:
        draft.write_bytes(_checksum(path, content) + content)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
