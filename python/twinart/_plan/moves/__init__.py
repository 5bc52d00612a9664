"""How `auto` improves a tuned total variation. Each move proposes a change, and the judge decides."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..judges.judge import Judge, Trial
from ..plan import Plan
from . import across_slices, all_steps, bound, giving_back, in_the_image, method, network, photons

#: In order. Each takes the best trial so far, and returns that or a better one.
MOVES: tuple[Callable[[Judge[Any], Trial], Trial], ...] = (
    bound.propose,
    photons.propose,
    method.propose,
    across_slices.propose,
    in_the_image.propose,
    giving_back.propose,
    network.propose,
    network.propose_across_slices,
    all_steps.propose,
)


def improved(judge: Judge[Any], best: Trial) -> Plan:
    for move in MOVES:
        if "weight" in best.plan.recipe.options:
            best = move(judge, best)
    return best.plan
