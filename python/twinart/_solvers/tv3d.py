"""Total variation across the slices of a stack, as well as within them."""

from __future__ import annotations

from dataclasses import replace

from . import tv


class TotalVariation3d(tv.TotalVariation):
    """The slices are a pixel apart, and stop together."""

    name = "tv3d"
    across_slices = True


RECIPE = replace(tv.RECIPE, name=TotalVariation3d.name, solve=TotalVariation3d.solve, couples_slices=True)
