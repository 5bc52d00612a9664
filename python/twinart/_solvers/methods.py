"""The methods of `reconstruct`, by name."""

from __future__ import annotations

from . import cgls, fbp, kaczmarz, mutual_step, sirt, tv, tv3d, twin

METHODS = {module.RECIPE.name: module.RECIPE for module in (mutual_step, twin, kaczmarz, tv, tv3d, sirt, cgls, fbp)}
