"""Whether a method has stopped far from what its system allows.

The gauge and the stopping rules were made for tomography. On another system they may stop where the residual is still
mostly signal. CGLS from there then removes most of it, and moves the solution far, before it comes to the noise.
"""

from __future__ import annotations

import math

import numpy as np

from .._support.types import Array
from .box import Box
from .krylov import Descent, descend
from .spectrum import Spectrum
from .system import System, square

STALLED = "stalled"
#: In a stall, the residual can fall to the first share while the solution moves by the second. A sound stop on a
#: scan may do either, but not both.
_FAR_LESS, _FAR = 0.1, 0.25
#: A system is plainly solvable if so many steps leave this share of the residual. A shorter move then counts too.
_FEW, _SOLVED, _NEAR = 40, 1e-3, 0.05
#: CGLS takes at most so many steps. Once it has passed over this many entries, it ends with the first step that leaves
#: more than this share of the residual.
_STEPS, _ENTRIES, _SLOW = 1000, 1e7, 0.8
#: A residual below this share may well be noise. On a geometry, which the gauge is made for, it is not looked into.
_PLAUSIBLE = 0.1
#: A stack is sound if this many members with the largest residuals are.
_WORST = 4


def stalled(system: System, images: list[Array], box: Box, suspects: dict[int, float]) -> dict[int, float]:
    """From some members' relative residuals, those that have stalled, with a far smaller residual that each allows."""
    least, found = _PLAUSIBLE * system.users.operator.subsets.has_views, dict[int, float]()
    for number, member in enumerate(sorted(suspects, key=suspects.__getitem__, reverse=True)):
        if suspects[member] <= least or (number >= _WORST and not found):
            break
        if (reached := _reached(system, system.b[member], images[member], box, suspects[member])) is not None:
            found[member] = reached
    return found


def _reached(system: System, b: Array, x: Array, box: Box, residual: float) -> float | None:
    size, zero = square(b) or 1, box.clipped(np.zeros_like(x))
    if residual > 1 and (of_zero := math.sqrt(square(b - system.apply(zero)) / size)) <= _FAR_LESS * residual:
        return of_zero
    path = _path(system, b, x, box)
    far = _NEAR if path[:_FEW, 0].min() <= _SOLVED * residual else _FAR
    path = path[(path[:, 0] <= _FAR_LESS * residual) & (path[:, 1] > far)]
    if not len(path):
        return None
    # With fewer readings than unknowns, CGLS also fits the noise, and no test may be able to tell.
    if far == _FAR and residual <= _PLAUSIBLE and system.shape[0] < system.shape[1]:
        return None
    path = path[path[:, 0] >= Spectrum.of(system.operator, b[:, None], system.threads).least_residual - 1e-6]
    return float(path[:, 0].min()) if len(path) else None


def _path(system: System, b: Array, x: Array, box: Box) -> Array:
    """[step, 2]: the relative residual of CGLS from `x` within the bounds, and its relative distance from `x`."""
    left, free, size = b - system.apply(x), None, square(b) or 1
    if not box.is_open:
        pull = system.apply_all(left[None], transposed=True)[0]
        free = ((x > box.low) | (pull > 0)) & ((x < box.high) | (pull < 0))
    better, path = Descent(x.copy(), left, free), [(first := square(left), 0.0)]
    last, affordable = first, _ENTRIES / max(system.operator.work(), 1)
    for step in range(1, _STEPS):
        descend(system, [better])
        if (now := square(better.residual)) <= _FAR_LESS**2 * first:
            within = better.x if free is None else box.clipped(better.x)
            bounded = now if free is None else square(b - system.apply(within))
            path.append((bounded, square(within - x) / (square(within) or 1)))
        else:
            path.append((now, 0.0))
        if better.has_converged or now <= _SOLVED**4 * first or (step >= affordable and now > _SLOW**2 * last):
            break
        last = now
    return np.asarray(np.sqrt(np.array(path) / [size, 1]))


def warning(name: str, whose: str, residual: float, reached: float) -> str:
    return (
        f"{name} stalled{whose}: it stopped with a residual of {residual:.2g} of the data, and this system allows "
        f"{reached:.2g} or less; use reconstruct with the method auto, which tries a Krylov method too, or give "
        "tikhonov='auto', or damping=0.1 if some rows are far weaker than others"
    )
