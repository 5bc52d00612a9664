"""One result from those of some runs of slices."""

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
