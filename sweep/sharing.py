"""What threads need: a lazy attribute that they can share, and a way to be told to stop."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import cached_property
from typing import Any, TypeVar

T = TypeVar("T")

# Long computations call this now and then. It raises if this thread's result is no longer wanted.
checkpoint: ContextVar[Callable[[], None]] = ContextVar("checkpoint", default=lambda: None)


class shared_property(cached_property[T]):
    """A `cached_property` of which all threads get the same value.

    From Python 3.12 two threads can each compute the plain one, and each returns its own value,
    though only one is kept. If the other owns memory that a kernel is using, that memory is freed.
    """

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))
