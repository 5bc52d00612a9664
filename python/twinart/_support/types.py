"""Type aliases."""

from __future__ import annotations

import os
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bounds: TypeAlias = tuple[float | None, float | None] | None
PathLike: TypeAlias = str | os.PathLike[str]
#: Either end may also be an array, with a value for each unknown.
EachBounds: TypeAlias = tuple[Any, Any] | None
#: The first and the end of some rows of a picture, and of some columns.
Box: TypeAlias = tuple[tuple[int, int], ...]
