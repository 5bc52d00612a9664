"""Giving back some of what the prior removed. `restoration` does it."""

from __future__ import annotations

from typing import Any

from ..judges.judge import Judge, Trial

_NOTE = "Faint structure: what the prior removes is given back wherever two halves of the views agree on it."


def propose(judge: Judge[Any], best: Trial) -> Trial:
    shares = judge.confirmed(best)
    return best.deciding("restored", shares, _NOTE if shares else "")
