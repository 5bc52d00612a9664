"""From the `order`, `blocks` and `seed` arguments to a row order of the crate."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from numpy.typing import ArrayLike

from .. import _core, blocks
from .._support import checks as check
from .._support.warn import warn
from .system import System

OrderLike: TypeAlias = str | ArrayLike
BlocksLike: TypeAlias = str | Iterable[ArrayLike] | None

CYCLIC = ("down", "up", "symmetric", "up-down")
_RANDOM = ("shuffle", "random")


@dataclass(frozen=True)
class RowOrder:
    core: _core.Order
    sweeps_per_iteration: int = 1


def row_order(system: System, order: OrderLike, blocked: BlocksLike, seed: int | None, *, for_gauge: bool) -> RowOrder:
    name = check.choice("order", order, CYCLIC + _RANDOM) if isinstance(order, str) else None
    if blocked is not None and name not in CYCLIC:
        raise ValueError(f"blocks fix the order of the rows, so order must be one of {', '.join(map(repr, CYCLIC))}")
    if name is None:
        _core.Path.permutation(rows := check.indices("order", order), system.users.shape[0])
        return RowOrder(_core.Order.cyclic(_core.Path.permutation(system.rows_from(rows), system.shape[0])))
    if name in _RANDOM:
        if for_gauge:
            warn(f"with order={name!r} the rows change order every sweep, so the twins' distance is no error gauge")
        if name == "shuffle":
            return RowOrder(_core.Order.shuffled(check.seed(seed)))
        return RowOrder(_core.Order.sampled(system.core, check.seed(seed), system.threads))
    path = _core.Path.down() if blocked is None else _core.Path.by_blocks(_blocks(system, blocked))
    if name.startswith("up"):
        path = path.reversed()
    return RowOrder(_core.Order.cyclic(path)) if name in ("down", "up") else RowOrder(_core.Order.symmetric(path), 2)


def _blocks(system: System, blocked: str | Iterable[ArrayLike]) -> _core.Blocks:
    if not isinstance(blocked, str):
        if not isinstance(blocked, Iterable):
            raise TypeError(f"blocks must be a name or a list of lists of rows, not {blocked!r}")
        given = [check.indices("each of the blocks", block) for block in blocked]
        listed = [system.rows_from(rows) for rows in given]
        if sum(map(len, listed)) > sum(map(len, given)):
            raise ValueError('a list of blocks cannot go with a complex system; use blocks="auto"')
        return _core.Blocks(system.core, listed)
    name = check.choice("blocks", blocked, ("auto", "part", "fan"))
    if name == "auto":
        return _core.Blocks.colour(system.core, [range(system.shape[0])])
    return _blocks(system, getattr(blocks, name)(system.users.operator))
