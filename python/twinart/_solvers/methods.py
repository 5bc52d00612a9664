"""The methods of `reconstruct`, by name."""

from __future__ import annotations

from . import cgls, fast_fbp, fast_tv, fbp, kaczmarz, least_squares, mutual_step, sirt, tv, tv3d, twin

_RECIPES = [module.RECIPE for module in (mutual_step, twin, kaczmarz, tv, tv3d, sirt, cgls, fbp, fast_fbp, fast_tv)]
METHODS = {recipe.name: recipe for recipe in (*_RECIPES, fast_tv.RECIPE_3D, least_squares.RECIPE)}
