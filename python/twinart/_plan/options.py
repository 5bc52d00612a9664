"""The options of `reconstruct` that change the image."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .._operators.transforms.filtering import WINDOWS
from .._solvers import learned
from .._solvers.kaczmarz import DIMINISHING
from .._solvers.methods import METHODS
from .._solvers.restoration import BANDS
from .._solvers.stating import TIKHONOV
from .._solvers.system import settings
from .._support import checks as check
from .._support import kinds
from .._support.options import Scope, Settings, option, recorded
from .._support.types import Bounds
from .listed import BOUNDS_OF_EACH, NUMBERS, SUPPORT, Listed, listed_in

CHOICES = ("auto", *METHODS, learned.NAME)
_SCHEDULES = ("auto", DIMINISHING)
_PILOTS = [name for name, recipe in METHODS.items() if "weight" in recipe.options]
OF_SOME_METHODS = (
    "bounds",
    "weight",
    "relaxation",
    "damping",
    "iterations",
    "filter",
    "tikhonov",
    "tolerance",
    "extended",
)
#: Where neither the user nor the data decides otherwise.
BOUNDS, RELAXATION, DAMPING = (0.0, None), 0.7, 0.1


def _method(name: str, value: Any) -> str:
    return check.choice(name, value.replace("_", "-") if isinstance(value, str) else value, CHOICES)


def _materials(name: str, value: Any) -> int:
    if check.whole(name, value, 1) != 1:
        raise ValueError(f"{name} can only be 1, for one material and air; for more, give bounds")
    return 1


def _photons(name: str, value: Any) -> tuple[float, ...]:
    if len(numbers := kinds.numbers().checked(name, value)) != 2 or numbers[0] < 0:
        raise ValueError(f"{name} must be a slope that is not negative and a level, not {value!r}")
    return tuple(numbers)


def _link(name: str, value: Any) -> tuple[float, ...]:
    if len(numbers := kinds.numbers().checked(name, value)) != 2 or min(numbers) <= 0:
        raise ValueError(f"{name} must be two positive numbers, not {value!r}")
    return tuple(numbers)


def _shares(name: str, value: Any) -> tuple[float, ...]:
    shares: tuple[float, ...] = kinds.numbers().checked(name, value)
    if len(shares) > len(BANDS) or not all(0 <= share <= 1 for share in shares):
        raise ValueError(f"{name} must be up to {len(BANDS)} shares from 0 to 1, not {value!r}")
    return shares


def _relaxation(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        if value not in _SCHEDULES:
            raise ValueError(f"{name} must be a number or 'auto' or {DIMINISHING!r}, not {value!r}")
        return value
    settings(value, 0, None)
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    method: str = option(
        replace(kinds.choice(CHOICES), checked=_method),
        "auto tunes total variation (TV), within or across the slices, and goes on to learned, a small network that "
        "corrects TV's image, where that is clearly better. It takes mutual-step where that predicts held-out views "
        "better. Without an image grid it takes least-squares, regularised if need be, or mutual-step. "
        "It is free to improve between releases, and the named methods stay as they are.",
        "auto",
        scope=Scope.SET_UP,
    )
    bounds: Bounds = option(
        BOUNDS_OF_EACH,
        "the least and the greatest value. Either may be left open, and none allows any value. By default the image "
        "is held at or above 0, or at or below 0 for a loaded scan whose line integrals are all negative. The method "
        "auto drops that bound if the data calls for it, and a named method warns. Either may be an array or a file, "
        "with a value for each pixel or unknown. A complex system has none by default, and its solution is real if a "
        "finite one is given.",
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
        kinds.Kind(
            _relaxation,
            lambda text: text if text in _SCHEDULES else float(text),
            f"a number or auto or {DIMINISHING}",
            "W|auto",
        ),
        f"the step ω of kaczmarz, twin and mutual-step. auto has held-out views choose it, and {DIMINISHING} is "
        f"1 / √k in kaczmarz's k-th sweep. By default it is {RELAXATION}, and "
        "tuned under the method auto.",
        scope=Scope.SET_UP,
        follows=("method",),
    )
    damping: float | None = option(
        kinds.number(kinds.not_negative, "D"),
        f"shortens the steps of weak rays in kaczmarz, twin and mutual-step. By default it is {DAMPING}, "
        "or 0 where that would stall a loaded matrix.",
        scope=Scope.SET_UP,
        follows=("method",),
    )
    iterations: int | None = option(
        kinds.COUNT,
        "the count for kaczmarz (10) and sirt (100), and the limit for those that stop by themselves.",
        follows=("method",),
    )
    tikhonov: float | str | None = option(
        TIKHONOV,
        "λ, to minimise ‖Ax − b‖² + λ ‖x‖², with no bounds unless they are given. auto finds it from the data. The "
        "method auto is then least-squares; kaczmarz, twin, mutual-step and cgls take it too.",
        scope=Scope.SET_UP,
        follows=("method",),
    )
    data_weights: str | None = option(
        NUMBERS,
        "the weight of each reading's squared residual: an array or a file, shaped as the sinogram or as one view. A "
        "weight of 0 leaves a reading out. photons trusts a ray less the fewer photons got through, and none trusts "
        "all alike. By default the method auto takes photons where that is clearly better.",
        scope=Scope.SET_UP,
    )
    support: str | None = option(
        SUPPORT,
        "where the object may be: an array, a picture or a volume that is not zero there, shaped as one slice or as "
        "all. The image is zero elsewhere. auto finds the outline from the object's shadows.",
    )
    materials: int | None = option(
        replace(kinds.COUNT, checked=_materials, metavar="1"),
        "1 says that the object is one material and air. The material's value is found and becomes the upper bound, "
        "and its beam hardening is corrected unless hardening is a number.",
    )
    metal: bool = option(
        kinds.SWITCH, "remove the streaks of metal: take it out of the scan, reconstruct, and put it back.", False
    )
    metal_threshold: float | None = option(
        kinds.number(check.positive),
        "the value in the image above which a pixel is metal (default: found). Giving it switches metal on.",
        scope=Scope.SET_UP,
        follows=("metal",),
    )
    tolerance: float | None = option(
        kinds.number(check.positive, "T"),
        "stop kaczmarz, sirt or cgls when ‖b − Ax‖ is at most this share of ‖b‖.",
        follows=("method",),
    )
    extended: bool | None = option(
        kinds.SWITCH,
        "take the extended form of kaczmarz, which tends to a least-squares solution of an inconsistent system.",
        follows=("method",),
    )
    pad: bool | None = option(
        kinds.SWITCH, "solve on a wider grid, so that an object wider than the image leaves no rim (default: decided)."
    )
    dtype: str = option(
        replace(kinds.choice(("float32", "float64")), checked=lambda _, value: check.float_dtype(value).name),
        "the precision of the image.",
        "float32",
        none_means="float64",
    )
    filter: str = option(
        kinds.choice(WINDOWS), "the filter of fbp and fast-fbp, from sharp to smooth.", "ramp", follows=("method",)
    )
    memory: int = option(
        kinds.BYTES,
        "the memory that the solver may use, such as 500M. A larger volume goes in slabs or in overlapping parts. "
        "Unless it is given, it is lowered to fit this machine or a cluster's workers.",
        "8G",
    )
    shape: tuple[int, ...] | None = option(
        kinds.shape([2, 3], "(rows, columns) or (slices, rows, columns)", "R,C"),
        "rows and columns, or slices, rows and columns, of the pixels that a matrix's columns run over. TV needs it. "
        "The image then has this shape, after an axis for the right-hand sides if there are several.",
    )

    pilot: str | None = recorded(kinds.choice(_PILOTS), "the TV that learned starts from.", Scope.SET_UP, "method")
    passes: int | None = recorded(kinds.COUNT, "the passes of the network.", Scope.SET_UP, "method")
    restored: tuple[float, ...] | None = recorded(
        replace(kinds.numbers(), checked=_shares),
        "for each band of frequencies, the share that is given back of what the prior removes.",
        Scope.SET_UP,
        "method",
    )
    quick: bool | None = recorded(
        kinds.SWITCH, "fast-tv takes the fewer rounds and the faster projector that auto does.", Scope.SET_UP, "method"
    )
    brief: bool | None = recorded(kinds.SWITCH, "each of those rounds has half the steps.", Scope.SET_UP, "method")
    photons: tuple[float, ...] | None = recorded(
        replace(kinds.numbers(), checked=_photons),
        "k and c, where a line integral b has the weight exp(−k (b − c)).",
        Scope.SET_UP,
        "data_weights",
    )
    as_whole: bool | None = recorded(
        kinds.SWITCH,
        "a run of slices is solved with those beside it, to match the whole volume.",
        Scope.SET_UP,
        "method",
    )
    link: tuple[float, ...] | None = recorded(
        replace(kinds.numbers(), checked=_link),
        "the TV's weight within each frame of a series, and the weight between frames as a multiple of that.",
        Scope.SET_UP,
        "method",
        "data_weights",
    )
    noise: float | None = recorded(
        kinds.number(kinds.not_negative),
        "the noise of the data that the weight was chosen for.",
        Scope.SET_UP,
        "method",
        "weight",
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

    @property
    def listed(self) -> list[Listed]:
        """The arrays among its values."""
        return [one for value in (self.bounds, self.data_weights, self.support) for one in listed_in(value)]

    @property
    def mends_metal(self) -> bool:
        return self.metal or self.metal_threshold is not None

    @property
    def of_the_system(self) -> tuple[Any, ...]:
        """What `Sinograms.to_solve` takes."""
        return self.shape, self.data_weights, self.bounds

    def __post_init__(self) -> None:
        if "weight" in self.given and self.method in METHODS and "weight" not in METHODS[self.method].options:
            raise ValueError(f"weight belongs to method='tv', its variants and 'learned', not to {self.method!r}")
        if self.relaxation == DIMINISHING and self.method != "kaczmarz":
            raise ValueError(f"relaxation={DIMINISHING!r} belongs to method='kaczmarz', not to {self.method!r}")
        if self.metal_threshold is not None and {"metal", "metal_threshold"} <= self.given and not self.metal:
            raise ValueError("metal_threshold cannot go with metal switched off")
        if self.materials and self.mends_metal:
            raise ValueError("materials=1 says that there is one material, and cannot go with metal")
        if self.tikhonov is not None and self.weight is not None:
            raise ValueError("weight is that of total variation, and cannot go with tikhonov")
        if "filter" in self.given and self.filter != Options.filter and self.method not in ("fbp", "fast-fbp"):
            raise ValueError(f"filter belongs to method='fbp' and 'fast-fbp', not to {self.method!r}")
