"""Showing how far a run is."""

from __future__ import annotations

import time

from tqdm import tqdm

from .._plan.forecast import TUNING_SWEEPS, Forecast
from .._solvers.loop import Step


class Progress:
    """A bar on a terminal, and a line every few seconds in a log. The tuning has its expected share of the bar."""

    def __init__(self, expected: Forecast) -> None:
        shape = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        self._bar = tqdm(desc="tuning", total=1.0, leave=False, disable=None, bar_format=shape, smoothing=0)
        self._tuning_share = expected.tuning_seconds / (expected.tuning_seconds + expected.solving_seconds or 1)
        self._trials: int | None = 0
        self._printed = time.monotonic()

    def slices(self, done: int, total: int) -> None:
        is_first, self._trials = self._trials is not None, None
        self._bar.desc = f"{done} of {total} slices"
        self._show(
            self._tuning_share + (1 - self._tuning_share) * done / total,
            f"{done} of {total} slices done",
            always=is_first or done == total,
        )

    def iteration(self, step: Step) -> None:
        self._bar.set_postfix_str(f"{step.method} iteration {step.iteration}")
        if self._trials is not None:
            # How many it will take is not known, so the bar slows down as they add up.
            self._trials += 1
            share = 1 - 0.2 ** (self._trials / TUNING_SWEEPS)
            self._show(self._tuning_share * share, f"tuning, {self._trials} iterations so far", always=False)

    def close(self) -> None:
        self._bar.close()

    def _show(self, share: float, line: str, *, always: bool) -> None:
        if not self._bar.disable:
            self._bar.update(min(share, 1.0) - self._bar.n)
        elif always or time.monotonic() > self._printed + 5:
            print(line)
            self._printed = time.monotonic()
