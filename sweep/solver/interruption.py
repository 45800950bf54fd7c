"""Giving up a call of the solver. Its kernels return about every tenth of a second for this."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_is_due: ContextVar[Callable[[], bool]] = ContextVar("is_due", default=lambda: False)


class Interrupted(Exception):
    """The call has no results."""


@contextlib.contextmanager
def interrupted_when(is_due: Callable[[], bool]) -> Iterator[None]:
    """Within it, this thread's solver raises `Interrupted` soon after `is_due` turns true."""
    token = _is_due.set(is_due)
    try:
        yield
    finally:
        _is_due.reset(token)


def allow_interruption() -> None:
    if _is_due.get()():
        raise Interrupted
