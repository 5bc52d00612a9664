"""MetaImage in one file. Its fields are short, so the metadata is deflated JSON in base64, cut into numbered ones."""

from __future__ import annotations

import base64
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..readers.metaimage import TYPES, header_of
from .volume import Volume

_FIELD = 240


def write(path: Path, volume: Volume) -> None:
    steps, origin = volume.affine[:3, :3], volume.affine[:3, 3]
    text = base64.b64encode(zlib.compress(json.dumps(volume.metadata).encode())).decode()
    fields = {
        "ObjectType": "Image",
        "NDims": 3,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "CompressedData": False,
        "TransformMatrix": np.sign(steps).T.astype(int),
        "Offset": origin,
        "ElementSpacing": np.abs(np.diag(steps)),
        "DimSize": volume.counts,
        "ElementType": next(name for name, kind in TYPES.items() if kind == volume.dtype.str[1:]),
        **{f"twinart_{k}": text[first : first + _FIELD] for k, first in enumerate(range(0, len(text), _FIELD))},
        "ElementDataFile": "LOCAL",
    }
    with path.open("wb") as file:
        for name, value in fields.items():
            file.write(f"{name} = {' '.join(map(str, np.ravel(value).tolist()))}\n".encode())
        volume.write_voxels(file)


def stored_metadata(path: Path) -> Any:
    text = "".join(value for name, value in header_of(path)[0].items() if name.startswith("twinart_"))
    return json.loads(zlib.decompress(base64.b64decode(text))) if text else {}
