"""What the values of a scan are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._support.decisions import Decision, Source
from ..._support.types import Array
from ..statistics import despiked, filled, thinned
from .consistency import BALANCED, imbalance, readings
from .margins import Margins

VALUES = ("auto", "counts", "transmission", "line-integrals", "emission")
#: Evidence is in rough log-odds for counts. A sum below this in size leaves a doubt.
_CLEAR = 2.0
#: Transmission stays below this, noise and a brightening beam included. Line integrals of X-rays stay below the next.
_BRIGHTEST, _DENSEST = 1.3, 30


@dataclass(frozen=True)
class Verdict:
    values: str
    #: The weightiest evidence for it, as a clause.
    reason: str
    is_clear: bool = True
    source: Source = Source.DATA

    @classmethod
    def given(cls, values: str) -> Verdict:
        """By a flag or by a protocol."""
        return cls(values, "given", source=Source.FLAG)

    @property
    def needs_logarithm(self) -> bool:
        return self.values in ("counts", "transmission")

    @property
    def decision(self) -> Decision:
        names = {
            "transmission": "counts that are already divided by the open beam (transmission)",
            "line-integrals": "line integrals",
            "emission": "emission, which needs no logarithm",
        }
        hint = "" if self.source == Source.FLAG else " (--values overrules this)"
        evidence = f"Values: {names.get(self.values, self.values)}, as {self.reason}{hint}."
        return Decision("values", self.values, evidence, self.source)


def weigh(sample: Array, said: str | None) -> Verdict:
    """From raw values [view, slice, column], and what the file calls them."""
    values = despiked(filled(thinned(sample, 128)).T).T
    low, high = np.percentile(values, [1, 99.5])
    whole = bool(np.all(values % 1 == 0)) and high > _DENSEST
    evidence = [_from_air(values, low, high), _from_totals(sample) if low >= 0 else (0.0, "")]
    if low < -0.02 * abs(high):
        evidence.append((-8, "many are negative"))
    elif whole:
        evidence.append((2, "they are whole numbers"))
    elif _BRIGHTEST < high < _DENSEST:
        evidence.append((-2, "they are too large for transmission and too small for counts"))
    # Emission is counted too, so this says nothing of an object that is brighter than its air.
    if said == "counts" and evidence[0][0] >= -_CLEAR:
        evidence.append((2, "the file says so"))
    if low >= 0 and (total := sum(weight for weight, _ in evidence)) <= 0 and _has_a_moving_shadow(values):
        # It outweighs dark margins, which are then a surround and no air, but leaves a doubt.
        evidence.append((_CLEAR / 2 - total, "a narrow shadow crosses a still, bright field"))
    total = sum(weight for weight, _ in evidence)
    reason = max(evidence, key=lambda one: one[0] if total > 0 else -one[0])[1]
    if total > 0:
        kind = "transmission" if 0.02 < high <= _BRIGHTEST else "counts"
    else:
        kind = "emission" if said == "counts" else "line-integrals"
    return Verdict(kind, reason, abs(total) >= _CLEAR or high == low)


def _from_air(values: Array, low: float, high: float) -> tuple[float, str]:
    """An object is darker than the air beside it in counts, and brighter in anything that needs no logarithm."""
    below, above = (Margins.find(sign * values, against_zero=False) for sign in (1, -1))
    profile, width = values.mean(axis=(0, 1)), max(1, values.shape[2] // 25)
    # A holder is as even and as dark in counts as air is in emission, but the ends of the other rows are then bright.
    if below and not above and min(profile[:width].mean(), profile[-width:].mean()) < profile.mean():
        if abs(np.median(below.levels)) < 0.05 * below.contrast:
            return -7, "the air beside the object reads about zero"
        return -4.5, "the object is brighter than the air beside it"
    if above and not below:
        return 4.5, "the object is darker than the air beside it"
    if (profile[:width].mean() + profile[-width:].mean()) / 2 > min(profile.mean(), (low + high) / 2) * (1 + 1e-9):
        return 1.5, "the edges are brighter than the middle"
    # Counts that fall this far towards the edges would have had no beam there.
    return -1.5 if low > 0.25 * high else -2.0, "the edges are lower than the middle"


def _has_a_moving_shadow(values: Array) -> bool:
    """In some row. As a hole in an object it would have to be far emptier than air, being so deep for its width."""
    from scipy.ndimage import grey_closing

    for sinogram in values.swapaxes(0, 1):
        brightest = np.percentile(sinogram, 85, axis=0)
        if len(sinogram) < 8 or not (top := brightest.max()) > values.max() / 2:
            continue
        is_lit = brightest > top / 2
        # What each view would read without any shadow that is narrower than a sixth of the field.
        field = np.minimum(grey_closing(sinogram, (1, is_lit.sum() // 6 + 1)), brightest)[:, is_lit]
        # Zeros are readings that a program has blanked.
        dips = np.where(sinogram[:, is_lit] > 0, field - sinogram[:, is_lit], 0) / top
        is_still = np.mean((brightest[is_lit] - field > 0.15 * top) | (dips > 0.15)) < 0.2
        if is_still and np.mean(dips.max(axis=1) > 0.4) > 0.7:
            return True
    return False


def _from_totals(sample: Array) -> tuple[float, str]:
    plain, logged = map(imbalance, readings(sample))
    if min(plain, logged) > BALANCED:
        return 0, ""
    weight = float(np.clip(2 * np.log10(plain / logged), -2.4, 2.4))
    return weight, f"the views' totals agree {'only after' if weight > 0 else 'without'} a logarithm"


def sign_of(stack: Array) -> int:
    """−1 for line integrals [view, slice, column] that are negative wherever there is an object."""
    low, high = np.percentile(despiked(thinned(stack, 32)), [1, 99])
    if low >= 0 or high > -0.5 * low:
        return 1
    # A positive object on a negative background has its air at the bottom.
    return 1 if Margins.find(stack, against_zero=False) and high < 0.1 * low else -1


def saturation(counts: Array) -> list[str]:
    """A warning, if many whole numbers are the largest that a converter of 8 bits or more gives."""
    if counts.dtype.kind not in "iu" or (top := int(counts.max())) < 255 or top & (top + 1):
        return []
    if (share := float(np.mean(counts == top))) < 0.01:
        return []
    return [
        f"{share:.0%} of the readings are saturated at {top}, so the object's thin parts and its outline will be lost"
    ]
