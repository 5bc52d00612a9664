"""The options of `reconstruct` that change the image."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from .._operators.transforms.filtering import WINDOWS
from .._solvers import learned
from .._solvers.methods import METHODS
from .._solvers.system import settings
from .._support import checks as check
from .._support import kinds
from .._support.options import Settings, option
from .._support.types import Bounds

CHOICES = ("auto", *METHODS, learned.NAME)
#: Where neither the user nor the data decides otherwise.
BOUNDS, RELAXATION, DAMPING = (0.0, None), 0.7, 0.1


def _method(name: str, value: Any) -> str:
    return check.choice(name, value.replace("_", "-") if isinstance(value, str) else value, CHOICES)


def _relaxation(name: str, value: Any) -> float:
    settings(value, 0, None)
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    method: str = option(
        replace(kinds.choice(CHOICES), checked=_method),
        "auto tunes total variation (TV), within or across the slices, and goes on to learned, a small network that "
        "corrects TV's image, where that is clearly better. It takes mutual-step where that predicts held-out views "
        "better. It is free to improve between releases, and the named methods stay as they are.",
        "auto",
    )
    bounds: Bounds = option(
        kinds.INTERVAL,
        "the least and the greatest value. Either may be left open, and none allows any value. By default the image "
        "is held at or above 0, or at or below 0 for a loaded scan whose line integrals are all negative. The method "
        "auto drops that bound if the data calls for it, and a named method warns.",
        none_means=(None, None),
    )
    weight: float | None = option(
        kinds.number(kinds.not_negative, "W"),
        "TV minimises ½‖Ax − b‖² + weight · TV(x) (default: tuned). For learned it is that of the TV image which "
        "the network starts from.",
    )
    relaxation: float | str | None = option(
        kinds.number_or_auto(_relaxation, "W"),
        f"of kaczmarz, twin and mutual-step. auto has held-out views choose it. By default it is {RELAXATION}, and "
        "tuned under the method auto.",
    )
    damping: float | None = option(
        kinds.number(kinds.not_negative, "D"),
        f"of kaczmarz, twin and mutual-step. By default it is {DAMPING}, or 0 where that would stall a loaded matrix.",
    )
    iterations: int | None = option(
        kinds.COUNT, "the count for kaczmarz (10) and sirt (100), and the limit for those that stop by themselves."
    )
    pad: bool | None = option(
        kinds.SWITCH, "solve on a wider grid, so that an object wider than the image leaves no rim (default: decided)."
    )
    dtype: str = option(
        replace(kinds.choice(("float32", "float64")), checked=lambda _, value: check.float_dtype(value).name),
        "of the image.",
        "float32",
        none_means="float64",
    )
    filter: str = option(kinds.choice(WINDOWS), "of fbp and fast-fbp, from sharp to smooth.", "ramp")
    memory: int = option(
        kinds.BYTES, "what a cone or tv3d may work in, such as 500M. A larger volume goes in overlapping parts.", "8G"
    )

    def __post_init__(self) -> None:
        if self.weight is not None and self.method in METHODS and "weight" not in METHODS[self.method].options:
            raise ValueError(f"weight belongs to method='tv', its variants and 'learned', not to {self.method!r}")
        if self.filter != Options.filter and self.method not in ("fbp", "fast-fbp"):
            raise ValueError(f"filter belongs to method='fbp' and 'fast-fbp', not to {self.method!r}")
