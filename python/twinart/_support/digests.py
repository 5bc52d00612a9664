"""Telling whether data is the same as before."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np


def digest(*arrays: Any) -> str:
    parts = (hashlib.sha256(np.ascontiguousarray(array).data).digest() for array in arrays)
    return hashlib.sha256(b"".join(parts)).hexdigest()
