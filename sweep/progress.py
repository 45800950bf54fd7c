"""Tells the user how a run is going: a bar on a terminal, and now and then a line in a log."""

import datetime
import sys
import time
import warnings
from typing import Self

from sweep.files import WARNING

_LOG_SECONDS = 10.0  # between lines at first; later, a tenth of the time so far
_CALLS_FROM_USER = 4  # `sweep.run`, the driver, and `note`


class Progress:
    """A context manager. All goes to standard error, or nowhere unless `visible`.

    One that `warns` turns the warnings that it does not show into Python's.
    """

    def __init__(self, visible: bool = True, warns: bool = False) -> None:
        self._visible, self._warns, self._bar = visible, warns, None
        self._stage, self._first, self._total = "", 0, 0
        self._began = self._logged = time.monotonic()
        if visible and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}"),
                progress.BarColumn(bar_width=24),
                progress.TextColumn("{task.fields[state]}"),
                console=Console(stderr=True),
                transient=True,
                refresh_per_second=4,
            )

    def __enter__(self) -> Self:
        if self._bar is not None:
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def note(self, text: str) -> None:
        if self._bar is not None:
            self._bar.console.print(text, markup=False, emoji=False, highlight=False)
        elif self._visible:
            print(text, file=sys.stderr, flush=True)
        elif self._warns and text.startswith(WARNING):
            warnings.warn(text.removeprefix(WARNING), stacklevel=_CALLS_FROM_USER)

    def stage(self, name: str, done: int = 0, total: int = 0) -> None:
        self._stage, self._first, self._total = name, done, total
        self._began = self._logged = time.monotonic()
        if self._bar is not None:
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(name, total=total or None, completed=done, state="")

    def advance_to(self, done: int) -> None:
        now = time.monotonic()
        rate = max(done - self._first, 1) / max(now - self._began, 1e-6)
        state = (
            f"{share_text(done, self._total)}  {rate:,.0f} points/s  "
            f"{time_text((self._total - done) / rate)} left"
        )
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=done, state=state)
        elif now - self._logged > max(_LOG_SECONDS, (now - self._began) / 10):
            self._logged = now
            self.note(f"{self._stage} {state}")


def share_text(part: int, whole: int) -> str:
    """A percentage that is 0 or 100 only for none or all."""
    share = 100 * part / whole
    if part in (0, whole):
        return f"{share:.0f}%"
    return "<0.1%" if share < 0.1 else ">99.9%" if share > 99.9 else f"{share:.1f}%"


def time_text(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.2f} s" if seconds < 1 else f"{seconds:.1f} s"
    if seconds > 1e7:
        return f"{seconds / 86400:,.0f} days"
    return str(datetime.timedelta(seconds=round(seconds)))


def size_text(size: float) -> str:
    power = min((len(str(int(size))) - 1) // 3, 5)
    unit = ("bytes", "kB", "MB", "GB", "TB", "PB")[power]
    return f"{size / 1000**power:,.{1 if power else 0}f} {unit}"
