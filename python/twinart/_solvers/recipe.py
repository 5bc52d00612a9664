"""What a method of `reconstruct` declares about itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._operators import Operator
from .result import Result

#: Images of working memory that any method needs for each slice, at most.
WORKING_IMAGES = 12
#: The options of the methods that sweep.
SWEEPING = ("relaxation", "damping", "bounds", "tikhonov")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    name: str
    #: Called as solve(operator, data, limit, threads=, callback=), with a keyword for each of `options`.
    solve: Callable[..., Result]
    #: The number of iterations, unless the user gives another.
    limit: int
    options: tuple[str, ...] = ()
    #: About the work that it takes, in sweeps; None for one in each iteration up to the limit.
    usual_sweeps: float | None = None
    #: Images of working memory.
    images: int = WORKING_IMAGES
    #: Whether a slice follows from the data alone, and not from the rest of the image.
    is_direct: bool = False
    #: Whether it works by `Operator.fast`. It then needs no pixels beyond the image's own.
    is_fast: bool = False
    #: Whether it visits the rows one by one, and so cannot use the stack kernel.
    is_row_action: bool = False
    #: Whether a slice depends on its neighbours.
    couples_slices: bool = False
    #: Whether it must know where the pixels lie, which a bare matrix does not say.
    needs_grid: bool = False
    #: Whether it fills what no ray sees smoothly by itself. Otherwise views that cut the object off are extended.
    fills_gaps: bool = False
    #: Whether it needs the matrix's entries, which a linear operator does not give.
    needs_rows: bool = True

    def suits(self, operator: Operator) -> bool:
        if self.is_fast and operator.fast is None:
            return False
        return (operator.has_grid or not self.needs_grid) and (operator.has_rows or not self.needs_rows)
