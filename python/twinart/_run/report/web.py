"""Web pages that need no other file. Whatever comes from a scan or its name goes in as text."""

from __future__ import annotations

import base64
import hashlib
import io
from html import escape
from pathlib import Path

import numpy as np
from PIL import Image

from ..._support.files import atomic
from ..._support.types import Array


def embedded(picture: io.BytesIO, kind: str, text: str, more: str = "") -> str:
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(text)}" {more} src="data:image/{kind};base64,{data}">'


def grey(image: Array, levels: tuple[float, float], kind: str, text: str, more: str = "") -> str:
    shares, picture = np.clip((image - levels[0]) / (levels[1] - levels[0] or 1), 0, 1), io.BytesIO()
    Image.fromarray(np.rint(255 * shares).astype(np.uint8)).save(picture, kind, quality=92, compress_level=1)
    return embedded(picture, kind, text, more)


def write(path: Path, title: str, style: str, body: str, script: str) -> None:
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    text = (
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{escape(title)}</title>'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width"><style>{style}</style></head>'
        f"<body>{body}<script>{script}</script></body></html>\n"
    )
    with atomic(path) as temporary:
        temporary.write_bytes(text.encode(errors="replace"))
