"""Reading the next slab, and writing the last, while this one is solved."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def one_ahead(read: Callable[[_Key], _Value], keys: Sequence[_Key]) -> Iterator[tuple[_Key, _Value]]:
    """Each key with what it reads. An error comes when its turn does, so the slabs before it are kept."""
    if len(keys) < 2:
        yield from ((key, read(key)) for key in keys)
        return
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(read, keys[0])
        for place, key in enumerate(keys, 1):
            value = coming.result()
            if place < len(keys):
                coming = pool.submit(read, keys[place])
            yield key, value


def one_behind(works: Iterable[Callable[[], _Value]]) -> Iterator[_Value]:
    """What each gives. It is done while the next is being made, and also if that fails."""
    with ThreadPoolExecutor(1) as pool:
        last = None
        for work in works:
            if last is not None:
                yield last.result()
            last = pool.submit(work)
            del work
        if last is not None:
            yield last.result()
