"""One result from those of some runs of slices, or from those of a series' members."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._operators import Operator
from .loop import LIMIT
from .result import PER_MEMBER, Result


def joined(results: list[Result], operator: Operator) -> Result:
    if len(results) == 1:
        return results[0]
    fields: dict[str, Any] = {"x": np.concatenate([one.x for one in results], operator.slice_axis)}
    if pairs := [one.twins for one in results if one.twins is not None]:
        fields["twins"] = tuple(np.concatenate(side, operator.slice_axis) for side in zip(*pairs, strict=True))
    if operator.slicing.is_volume:
        # The part that took longest speaks for the volume.
        return replace(max(results, key=lambda one: (one.stop_reason == LIMIT, one.iterations)), **fields)
    for name in PER_MEMBER:
        values = [getattr(one, name) for one in results]
        if values[0] is not None:
            fields[name] = sum(values, ()) if isinstance(values[0], tuple) else np.concatenate(values)
    return replace(results[0], **fields)


def stacked(results: list[Result]) -> Result:
    """With the members in front. It has the method that made the most of them, and that one's settings."""
    fields: dict[str, Any] = {"x": np.stack([one.x for one in results]), "twins": None}
    if len(pairs := [one.twins for one in results if one.twins is not None]) == len(results):
        fields["twins"] = tuple(np.stack(side) for side in zip(*pairs, strict=True))
    for name in PER_MEMBER:
        values = tuple(getattr(one, name) for one in results)
        is_ragged = name in ("stop_reason", "gauge", "scores")
        fields[name] = None if any(one is None for one in values) else values if is_ragged else np.array(values)
    methods = [one.method for one in results]
    return replace(results[methods.index(max(methods, key=methods.count))], **fields)
