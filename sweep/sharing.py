"""A lazy attribute for objects that threads share."""

from functools import cached_property
from typing import Any, TypeVar

T = TypeVar("T")


class shared_property(cached_property[T]):
    """A `cached_property` of which all threads get the same value.

    From Python 3.12 two threads can each compute the plain one, and each returns its own value,
    though only one is kept. If the other owns memory that a kernel is using, that memory is freed.
    """

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return vars(instance).setdefault(self.attrname, self.func(instance))
