"""The options of `reconstruct` that change the image."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .._operators.transforms.filtering import WINDOWS
from .._solvers import learned
from .._solvers.methods import METHODS
from .._solvers.restoration import BANDS
from .._solvers.system import settings
from .._support import checks as check
from .._support import kinds
from .._support.options import Scope, Settings, option, recorded
from .._support.types import Bounds

CHOICES = ("auto", *METHODS, learned.NAME)
_PILOTS = [name for name, recipe in METHODS.items() if "weight" in recipe.options]
OF_SOME_METHODS = ("bounds", "weight", "relaxation", "damping", "iterations", "filter")
#: Where neither the user nor the data decides otherwise.
BOUNDS, RELAXATION, DAMPING = (0.0, None), 0.7, 0.1


def _method(name: str, value: Any) -> str:
    return check.choice(name, value.replace("_", "-") if isinstance(value, str) else value, CHOICES)


def _shares(name: str, value: Any) -> tuple[float, ...]:
    shares: tuple[float, ...] = kinds.numbers().checked(name, value)
    if len(shares) > len(BANDS) or not all(0 <= share <= 1 for share in shares):
        raise ValueError(f"{name} must be up to {len(BANDS)} shares from 0 to 1, not {value!r}")
    return shares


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
        scope=Scope.SET_UP,
    )
    bounds: Bounds = option(
        kinds.INTERVAL,
        "the least and the greatest value. Either may be left open, and none allows any value. By default the image "
        "is held at or above 0, or at or below 0 for a loaded scan whose line integrals are all negative. The method "
        "auto drops that bound if the data calls for it, and a named method warns.",
        none_means=(None, None),
        scope=Scope.SET_UP,
    )
    weight: float | None = option(
        kinds.number(kinds.not_negative, "W"),
        "TV minimises ½‖Ax − b‖² + weight · TV(x) (default: tuned). For learned it is that of the TV image which "
        "the network starts from.",
        scope=Scope.SET_UP,
        follows=("method",),
    )
    relaxation: float | str | None = option(
        kinds.number_or_auto(_relaxation, "W"),
        f"of kaczmarz, twin and mutual-step. auto has held-out views choose it. By default it is {RELAXATION}, and "
        "tuned under the method auto.",
        scope=Scope.SET_UP,
        follows=("method",),
    )
    damping: float | None = option(
        kinds.number(kinds.not_negative, "D"),
        f"of kaczmarz, twin and mutual-step. By default it is {DAMPING}, or 0 where that would stall a loaded matrix.",
        scope=Scope.SET_UP,
        follows=("method",),
    )
    iterations: int | None = option(
        kinds.COUNT,
        "the count for kaczmarz (10) and sirt (100), and the limit for those that stop by themselves.",
        follows=("method",),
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
    filter: str = option(
        kinds.choice(WINDOWS), "of fbp and fast-fbp, from sharp to smooth.", "ramp", follows=("method",)
    )
    memory: int = option(
        kinds.BYTES,
        "what the solver may work in, such as 500M. A larger volume goes in slabs or in overlapping parts.",
        "8G",
    )
    shape: tuple[int, ...] | None = option(
        kinds.shape([2, 3], "(rows, columns) or (slices, rows, columns)", "R,C"),
        "rows and columns, or slices, rows and columns, of the pixels that a matrix's columns run over. TV needs it. "
        "The image then has this shape, after an axis for the right-hand sides if there are several.",
    )

    pilot: str | None = recorded(kinds.choice(_PILOTS), "the TV that learned starts from.", Scope.SET_UP, "method")
    passes: int | None = recorded(kinds.COUNT, "of the network.", Scope.SET_UP, "method")
    restored: tuple[float, ...] | None = recorded(
        replace(kinds.numbers(), checked=_shares),
        "for each band of frequencies, the share that is given back of what the prior removes.",
        Scope.SET_UP,
        "method",
    )
    as_whole: bool | None = recorded(
        kinds.SWITCH,
        "a run of slices is solved with those beside it, to match the whole volume.",
        Scope.SET_UP,
        "method",
    )
    noise: float | None = recorded(
        kinds.number(kinds.not_negative), "of the data that the weight suits.", Scope.SET_UP, "method", "weight"
    )
    data_digest: str | None = recorded(
        kinds.TEXT, "tells these line integrals and their geometry from others.", Scope.SCAN
    )
    margin: int | None = recorded(
        replace(kinds.COUNT, checked=partial(check.whole, most=2**15)),
        "the pixels that were added on each side while solving.",
        Scope.SCAN,
        "pad",
    )
    misfit: str | None = recorded(kinds.TEXT, "the warning of the fit check.", Scope.SCAN)

    def __post_init__(self) -> None:
        if "weight" in self.given and self.method in METHODS and "weight" not in METHODS[self.method].options:
            raise ValueError(f"weight belongs to method='tv', its variants and 'learned', not to {self.method!r}")
        if "filter" in self.given and self.filter != Options.filter and self.method not in ("fbp", "fast-fbp"):
            raise ValueError(f"filter belongs to method='fbp' and 'fast-fbp', not to {self.method!r}")
