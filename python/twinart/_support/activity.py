"""Signs of life from work that has no count of its own, such as opening a scan, for whoever shows progress."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def tick(activity: str) -> None:
    """One more piece of this activity is done."""
    if (listener := _listener.get()) is not None:
        listener(activity)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """To the ticks of this thread."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
