"""Giving up a call of the solver. Its kernels return about every tenth of a second for this."""

import contextlib
from collections.abc import Callable, Iterator

from sweep.sharing import checkpoint


class Interrupted(Exception):
    """The call has no results."""


@contextlib.contextmanager
def interrupted_when(is_due: Callable[[], bool]) -> Iterator[None]:
    """Within it, this thread's solver raises `Interrupted` soon after `is_due` turns true."""

    def check() -> None:
        if is_due():
            raise Interrupted

    token = checkpoint.set(check)
    try:
        yield
    finally:
        checkpoint.reset(token)


def allow_interruption() -> None:
    checkpoint.get()()
