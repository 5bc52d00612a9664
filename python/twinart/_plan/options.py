"""The arguments of `reconstruct` that change the image, with their defaults."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._operators.transforms.filtering import WINDOWS
from .._solvers import learned
from .._solvers.methods import METHODS
from .._solvers.system import settings
from .._support import checks as check
from .._support.types import Bounds

CHOICES = ("auto", *METHODS, learned.NAME)


@dataclass(frozen=True)
class Options:
    """A default that a scan may overrule is known by its identity, so an equal value that a user gave stands."""

    method: str = "auto"
    bounds: Bounds = (0.0, None)
    weight: float | None = None
    relaxation: float | str = 0.7
    damping: float = 0.1
    iterations: int | None = None
    pad: bool | None = None
    dtype: Any = np.float32
    filter: str = "ramp"
    memory: Any = "8G"

    def checked(self) -> Options:
        """The same as plain values that JSON can hold."""
        method = self.method.replace("_", "-") if isinstance(self.method, str) else self.method
        check.choice("method", method, CHOICES)
        if isinstance(relaxation := self.relaxation, str) and relaxation != "auto":
            raise ValueError(f"relaxation must be a number or 'auto', not {relaxation!r}")
        settings(1.0 if isinstance(relaxation, str) else relaxation, self.damping, self.bounds)
        if self.weight is not None and method in METHODS and "weight" not in METHODS[method].options:
            raise ValueError(f"weight belongs to method='tv', its variants and 'learned', not to {method!r}")
        if check.choice("filter", self.filter, WINDOWS) != Options.filter and method not in ("fbp", "fast-fbp"):
            raise ValueError(f"filter belongs to method='fbp' and 'fast-fbp', not to {method!r}")
        if self.pad not in (None, True, False):
            raise ValueError(f"pad must be True, False or None, not {self.pad!r}")
        low, high = (end if math.isfinite(end) else None for end in check.interval(self.bounds))
        return Options(
            method,
            self.bounds if self.bounds is Options.bounds else (low, high),
            None if self.weight is None else check.positive("weight", self.weight, or_zero=True),
            relaxation if isinstance(relaxation, str) else float(relaxation),
            float(self.damping),
            None if self.iterations is None else check.whole("iterations", self.iterations, 1),
            None if self.pad is None else bool(self.pad),
            check.float_dtype(self.dtype).name,
            self.filter,
            _bytes(self.memory),
        )


def _bytes(memory: Any) -> int:
    """From text such as "500M" or "8 GiB", or a number: of bytes, or of gigabytes if it is too small for that."""
    if isinstance(memory, str):
        if not (match := re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)(e\+?\d+)?\s*(?:([kmgt])(i)?)?(b)?\s*", memory.lower())):
            raise ValueError(f"memory must be a size such as '500M' or '8G', not {memory!r}")
        memory = float(match[1] + (match[2] or ""))
        if match[3] or match[5]:
            return max(1, int(memory * (1024 if match[4] else 1000) ** " kmgt".index(match[3] or " ")))
    size = check.positive("memory", memory)
    return max(1, int(size * 1e9 if size < 4096 else size))
