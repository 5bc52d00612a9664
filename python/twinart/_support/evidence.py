"""Whether one set of misfits is less than another by more than chance."""

from __future__ import annotations

import numpy as np

from .types import Array


def is_clearly_less(misfits: Array, others: Array, least_share: float = 1e-3, errors: float = 3) -> bool:
    """By some standard errors, group against group, and by a share of the total."""
    gains = others - misfits
    is_evident = len(gains) > 1 and gains.mean() > errors * gains.std(ddof=1) / np.sqrt(len(gains))
    return bool(is_evident and gains.sum() > least_share * others.sum())


def is_as_good(misfits: Array, least: Array, errors: float = 3) -> bool:
    """Whether they exceed the least by no more than chance. One huge misfit has a standard error as large as itself,
    so they must also lie within the least's own standard errors."""
    most = least.sum() + errors * least.std() * np.sqrt(len(least))
    return bool(misfits.sum() <= most) and not is_clearly_less(least, misfits, errors=errors)
