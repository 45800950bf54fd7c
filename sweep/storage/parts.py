"""The folder in which finished pieces wait until the result is written.

    out.nc.parts/lock                     held by the one run that may write
    out.nc.parts/KEY/sweep.nc             what is being computed; KEY digests it and the code
    out.nc.parts/KEY/START-STOP.piece     the points START..STOP, in the order of solving

Every file is written under another name and then renamed, and a piece carries a checksum. So
a piece is whole or is known not to be, whenever the run was stopped.
"""

import collections
import contextlib
import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep.errors import RunError
from sweep.execution.piece import Piece, TornPiece
from sweep.execution.selection import Selection
from sweep.execution.summary import Tally
from sweep.execution.version import NUMERICAL_LIBRARIES, code_version, versions

HEADER = "sweep.nc"
_KEY_DIGITS = 16
_SMALL = 2**20  # bytes; neighbouring pieces under this size are merged, up to four times it
_MERGE_EVERY = 32  # pieces
_HELD = 2  # the newest pieces stay in memory, as the writer is likely to want them next


class Entry(NamedTuple):
    start: int
    stop: int
    size: int  # bytes


def parts_folder(result: Path) -> Path:
    return result.with_name(f"{result.name}.parts")


def pieces_folder(result: Path, fingerprint: str) -> Path:
    key = hashlib.sha256(
        f"{fingerprint} {code_version()} {versions(*NUMERICAL_LIBRARIES)}".encode()
    )
    return parts_folder(result) / key.hexdigest()[:_KEY_DIGITS]


def pieces_folders(parts: Path) -> list[Path]:
    return list(parts.glob("[0-9a-f]" * _KEY_DIGITS))


def unfinished_sweeps(parts: Path) -> list[Path]:
    """The folders of pieces that can be read, the one last started first."""
    headers = parts.glob(f"*/{HEADER}")
    return [h.parent for h in sorted(headers, key=lambda h: -h.stat().st_mtime_ns)]


def discard(folder: Path) -> None:
    """Delete a folder of pieces. Its header goes first, so that no reader takes it up again."""
    (folder / HEADER).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def locked(result: Path) -> Iterator[None]:
    """Be the only run on this output. The system frees the lock of a run that is killed."""
    from filelock import FileLock, Timeout

    parts = parts_folder(result)
    parts.mkdir(parents=True, exist_ok=True)
    lock = FileLock(parts / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise RunError(
            f"{result}: another run is writing it. Wait for that run, or choose another output."
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            if not any(entry.is_dir() for entry in parts.iterdir()):
                (parts / "lock").unlink()
        lock.release()
        with contextlib.suppress(OSError):
            parts.rmdir()


@contextlib.contextmanager
def replacing(path: Path, folder: Path, durable: bool = True) -> Iterator[Path]:
    """A temporary name in `folder` to write to. On success the file takes the place of `path`."""
    draft = folder / f"{path.name[:64]}.{os.getpid()}.draft"
    try:
        yield draft
        if durable:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _release_cache(*files: Path) -> None:
    """Start the files on their way to disk, and free the memory of what has arrived there.

    The system then reuses a few pages in place of filling all memory, which under a hypervisor
    is several times faster, and the last flush has little left to do.
    """
    if hasattr(os, "posix_fadvise"):
        for path in files:
            with contextlib.suppress(OSError), path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


class Pieces:
    """The whole pieces of one folder. Only the holder of the lock may `tidy` or `save`."""

    def __init__(self, folder: Path, keeper: Selection, hold_small: bool = False) -> None:
        """With `hold_small`, those that a running sweep may merge away are kept in memory."""
        self.folder, self._keeper = folder, keeper
        self._small = max(_SMALL, 4 * keeper.rows_together * keeper.table_row_bytes())
        self.tally, self.torn = Tally(), 0
        self._entries: dict[int, Entry] = {}  # by start
        self._saved = 0
        self._handed_on = 0  # points that `in_order` has given; no merge may cross this
        listed = sorted(self._listed(), key=lambda entry: (entry.start, -entry.stop))
        self._held: dict[Entry, Piece] = {}
        for entry in (e for e in listed if hold_small and e.size < self._small):
            with contextlib.suppress(TornPiece):
                self._held[entry] = self._read(entry)
        reached = 0
        for entry in listed:
            if entry.start < reached:
                continue  # it was merged, and the run was stopped before deleting it
            try:
                self.tally.add(self._read(entry).tally)
                self._entries[entry.start], reached = entry, entry.stop
            except TornPiece:
                self.torn += 1

    @property
    def points(self) -> int:
        return int(np.sum(self.tally.arrays.get("status", 0)))

    def missing(self, total: int) -> list[tuple[int, int]]:
        entries = sorted(self._entries.values())
        starts, stops = [0, *(e.stop for e in entries)], [*(e.start for e in entries), total]
        return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def __iter__(self) -> Iterator[Piece]:
        return map(self._read, sorted(self._entries.values()))

    def in_order(self, total: int, arrivals: Iterator[object], draft: Path) -> Iterator[Piece]:
        """Every piece, for the writer of `draft`. Each step of `arrivals` saves one more."""
        recent: collections.deque[Path] = collections.deque(maxlen=3)
        while self._handed_on < total:
            while self._handed_on not in self._entries:
                next(arrivals)
            entry = self._entries[self._handed_on]
            self._handed_on = entry.stop
            yield self._read(entry)
            if entry.size >= _SMALL:
                recent.append(self._path(entry))
                _release_cache(draft, *recent)

    def tidy(self) -> None:
        """Delete torn and superseded pieces, and the drafts of a run that was killed."""
        wanted = {self._path(entry) for entry in self._entries.values()}
        for file in [*self.folder.glob("*.piece"), *self.folder.glob("*.draft")]:
            if file not in wanted:
                file.unlink()

    def save(self, piece: Piece) -> None:
        entry = self._write(piece, durable=False)  # if power fails, it is found torn and redone
        self._held = dict([*self._held.items(), (entry, piece)][-_HELD:])
        self.tally.add(piece.tally)
        self._saved += 1
        if self._saved % _MERGE_EVERY == 0:
            self._merge_small()

    def _merge_small(self) -> None:
        """Keeps the folder in proportion to the result, however many tasks a sweep takes."""
        runs: list[list[Entry]] = []
        size = 0
        for entry in sorted(e for e in self._entries.values() if e.size < self._small):
            joins = runs and runs[-1][-1].stop == entry.start != self._handed_on
            if not joins or size + entry.size > 4 * self._small:
                runs.append([])
                size = 0
            runs[-1].append(entry)
            size += entry.size
        for run in (run for run in runs if len(run) > 1):
            piece = Piece.joined(self._keeper, run[0].start, run[-1].stop, map(self._read, run))
            self._write(piece, durable=True)
            for entry in run:
                self._path(entry).unlink()
            for entry in run[1:]:
                del self._entries[entry.start]

    def _write(self, piece: Piece, durable: bool) -> Entry:
        parts = piece.pack()
        entry = Entry(piece.start, piece.stop, sum(part.size for part in parts))
        with replacing(self._path(entry), self.folder, durable) as draft, draft.open("wb") as file:
            file.writelines(part.data for part in parts)
        self._entries[entry.start] = entry
        return entry

    def _listed(self) -> Iterator[Entry]:
        for file in self.folder.glob("*.piece"):
            if name := re.fullmatch(r"(0|[1-9][0-9]*)-([1-9][0-9]*)", file.stem):
                yield Entry(int(name[1]), int(name[2]), file.stat().st_size)

    def _path(self, entry: Entry) -> Path:
        return self.folder / f"{entry.start}-{entry.stop}.piece"

    def _read(self, entry: Entry) -> Piece:
        if entry in self._held:
            return self._held[entry]
        piece = Piece.unpack(np.fromfile(self._path(entry), np.uint8))
        if (piece.start, piece.stop) != (entry.start, entry.stop):
            raise TornPiece
        return piece
