"""NRRD, with the metadata as JSON under the key `twinart`."""

from __future__ import annotations

import json
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..._support.types import Array
from .volume import Volume

_KEY = "twinart:="


def write(path: Path, volume: Volume) -> None:
    *steps, origin = map(_vector, volume.affine[:3].T)
    fields = {
        "type": {"float32": "float", "float64": "double"}.get(volume.dtype.name, volume.dtype.name),
        "dimension": 3,
        "space": "left-posterior-superior",
        "sizes": " ".join(map(str, volume.counts)),
        "space directions": " ".join(steps),
        "space units": '"mm" "mm" "mm"',
        "space origin": origin,
        "kinds": "domain domain domain",
        "endian": "little",
        "encoding": "raw",
    }
    text = json.dumps(volume.metadata).replace("\\", "\\\\")
    lines = ["NRRD0004", *(f"{name}: {value}" for name, value in fields.items()), _KEY + text, "", ""]
    with path.open("wb") as file:
        file.write("\n".join(lines).encode())
        volume.write_voxels(file)


def _vector(values: Array) -> str:
    return f"({','.join(map(repr, values.tolist()))})"


def stored_metadata(file: Iterable[bytes]) -> Any:
    lines = [line.decode() for line in takewhile(bytes.strip, file) if line.startswith(_KEY.encode())]
    return json.loads(lines[0].removeprefix(_KEY).replace("\\\\", "\\")) if lines else {}
