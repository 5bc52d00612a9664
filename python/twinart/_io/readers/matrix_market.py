"""A Matrix Market file, with its right-hand side if that lies beside it."""

from __future__ import annotations

import gzip
import io
import re
from pathlib import Path
from typing import Any

import scipy.io

from ..._support.memory import require_memory
from .errors import reading
from .raw import RawScan, Request
from .text import decode


def read(path: Path, request: Request) -> RawScan:
    scan = RawScan("Matrix Market", None, matrix=read_array(path))
    stem, _, ending = path.name.rpartition(".mtx")
    for name in (f"{stem}_b", f"{stem}_rhs", f"{stem}_rhs1", "b", "rhs"):
        # One of the two may have been unpacked.
        likely = (path.with_name(f"{name}.mtx{suffix}") for suffix in (ending, "", ".gz"))
        if stem and (beside := next((one for one in likely if one != path and one.exists()), None)):
            scan.rhs = rhs.toarray() if hasattr(rhs := read_array(beside), "toarray") else rhs
            scan.notes.append(f"The right-hand side is {beside.name}.")
            break
    return scan


def read_array(path: Path) -> Any:
    with reading(path):
        require_memory(f"the text of {path}", 5 * path.stat().st_size)
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        if not data.startswith(b"%%") or b"\r" in data[:200]:
            data = "\n".join(decode(data).splitlines()).lstrip().encode()
        start = data.find(b"\n", data.rfind(b"%"))
        data = data[:start] + _plain_numbers(data[start:]).rstrip() + b"\n"
        require_memory(f"the matrix in {path}", 24 * scipy.io.mminfo(io.BytesIO(data))[2])
        return scipy.io.mmread(io.BytesIO(data))


def _plain_numbers(body: bytes) -> bytes:
    """SciPy's parser ends a number at the first character that it does not know, and says nothing."""
    if b"," in body:
        raise ValueError("it has commas among its numbers, where Matrix Market needs decimal points")
    if odd := re.sub(rb"(?i)nan|inf(inity)?", b"", body.translate(None, b"0123456789+-.eEdDqQ \t\r\n\x1a")):
        raise ValueError(f"it has {odd[:10].decode(errors='replace')!r} among its numbers")
    # Fortran marks an exponent with D or Q, and drops the letter before one of three digits.
    return re.sub(rb"([+-])(?<=[\d.][+-])", rb"e\1", body.translate(bytes.maketrans(b"dDqQ", b"eeee")))
