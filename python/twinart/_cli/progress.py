"""Showing how far a run is."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from tqdm import tqdm

from .._plan.forecast import TUNING_SWEEPS, Forecast
from .._run.cluster import WAITING
from .._solvers.loop import Step
from .._support.activity import listening
from .._support.decisions import counted

#: The steps that opening a scan usually takes.
_OPENING_STEPS = 25


class Bar:
    """A bar on a terminal, and a line every few seconds in a log."""

    def __init__(self, activity: str) -> None:
        shape = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        self.bar = tqdm(desc=activity, total=1.0, leave=False, disable=None, bar_format=shape, smoothing=0, miniters=0)
        self._printed, self._steps = time.monotonic(), 0

    def show(self, share: float, line: str, *, always: bool = False) -> None:
        if not self.bar.disable:
            self.bar.update(min(share, 1.0) - self.bar.n)
        elif always or time.monotonic() > self._printed + 5:
            print(line)
            self._printed = time.monotonic()

    def step(self, activity: str, usual: int, share: float = 1.0) -> None:
        """How many steps it will take is not known, so the bar slows down as they add up."""
        self._steps += 1
        self.bar.set_description_str(activity, refresh=False)
        self.show(share * (1 - 0.2 ** (self._steps / usual)), f"{activity}, {counted(self._steps, 'step')} so far")

    def close(self) -> None:
        self.bar.close()


@contextmanager
def while_opening() -> Iterator[None]:
    with closing(Bar("reading")) as bar, listening(lambda activity: bar.step(activity, _OPENING_STEPS)):
        yield


class Progress(Bar):
    """Of the tuning, which has its expected share of the bar, and then of the slices."""

    def __init__(self, expected: Forecast) -> None:
        super().__init__("tuning")
        self._tuning_share = expected.tuning_seconds / (expected.tuning_seconds + expected.solving_seconds or 1)
        self._is_tuning = True

    def slices(self, done: int, total: int) -> None:
        is_first, self._is_tuning = self._is_tuning, False
        self.bar.desc = f"{done} of {counted(total, 'slice')}"
        share = self._tuning_share + (1 - self._tuning_share) * done / total
        self.show(share, f"{done} of {counted(total, 'slice')} done", always=is_first or done == total)

    def iteration(self, step: Step) -> None:
        self.bar.set_postfix_str(f"{step.method} iteration {step.iteration}")
        self.tick("tuning")

    def tick(self, activity: str) -> None:
        if activity == WAITING:
            self.bar.write("Waiting for the cluster's first worker. The tuning is kept for --resume.")
        elif self._is_tuning:
            self.step("tuning", TUNING_SWEEPS, self._tuning_share)
