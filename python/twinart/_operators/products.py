"""A product of the crate's, for each slice of a stack."""

from __future__ import annotations

from typing import Literal

import numpy as np

from .. import _core
from .._support.types import Array

Product = Literal["apply", "apply_transposed"]


def products(core: _core.Operator | _core.Stack, name: Product, members: Array, length: int, threads: int) -> Array:
    """[slice, length] from contiguous [slice, entry] in the precision of `core`."""
    product = getattr(core, name)
    if isinstance(core, _core.Stack):
        return np.reshape(product(members.ravel(), threads), (len(members), length))
    if len(members) == 1:
        return np.reshape(product(members[0], threads), (1, length))
    results = np.empty((len(members), length), members.dtype)
    for result, member in zip(results, members, strict=True):
        result[:] = product(member, threads)
    return results
