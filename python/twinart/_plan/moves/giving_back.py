"""Giving back some of what the prior removed. `restoration` does it."""

from __future__ import annotations

from typing import Any

from ..judges.judge import Judge, Trial

_NOTE = "Faint structure: what the prior removes is given back in the bands and regions where it is not noise."


def propose(judge: Judge[Any], best: Trial) -> Trial:
    # Noise that neighbouring views share would pass every test as texture.
    can_test = judge.has_noise_sample(best) and not judge.survey.noise_overlap
    shares = judge.confirmed(best) if can_test else ()
    return best.deciding("restored", shares, _NOTE if shares else "")
