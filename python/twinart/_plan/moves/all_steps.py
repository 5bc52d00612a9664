"""On a large scan, TV in the image takes half its steps, unless that costs accuracy."""

from __future__ import annotations

from typing import Any

from ..judges.judge import Judge, Trial


def propose(judge: Judge[Any], best: Trial) -> Trial:
    if not best.plan.brief or best.plan.passes or not judge.needs_all_steps(best):
        return best
    return best.deciding("brief", False, "")
