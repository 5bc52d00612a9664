"""Tables of numbers in text files, as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._support.types import Array
from .errors import ScanError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?) ?(?:°|deg|degrees)?", re.IGNORECASE)
_SPOILT = re.compile(r"[^a-z]*\d[^a-z]*|[+-]?(nan|inf|infinity|n/?a)", re.IGNORECASE)
#: Room for the most views that a scan may have.
_MOST_BYTES = 50 * 10**6
_COMMENT = re.compile(r"(^|\s)(#|%|//)")


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page.
        return data.decode("cp1252", errors="replace")


@dataclass(frozen=True)
class Table:
    #: The text before the first number, comments included.
    preamble: str
    #: The numeric columns, each with its heading if it has one.
    columns: list[tuple[str, Array]]


def lines_of(path: Path, most_bytes: int = _MOST_BYTES) -> list[str]:
    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist")
    if (size := path.stat().st_size) > most_bytes:
        raise ScanError(f"{path} has {size / 1e9:.3g} GB, and such a text file has at most {most_bytes / 1e6:.0f} MB")
    text = unicodedata.normalize("NFKC", decode(path.read_bytes()).replace("º", "°"))
    return re.sub("[\u200b\ufeff\x1a]", "", text).replace("−", "-").splitlines()


def read_table(path: Path, most_bytes: int = _MOST_BYTES) -> Table:
    lines = lines_of(path, most_bytes)
    bare = {number: _COMMENT.split(line)[0].strip(" []") for number, line in enumerate(lines, 1)}
    body = {number: line for number, line in bare.items() if line.strip(" \t,;|\"'")}
    if not body:
        raise ScanError(f"{path} holds no numbers")
    delimiter = _delimiter(list(body.values()), path)
    rows = {number: _cells(line, delimiter) for number, line in body.items()}

    # A line belongs to the table if it has numbers where most lines do.
    patterns = {
        number: tuple(k for k, cell in enumerate(row) if _NUMBER.fullmatch(cell)) for number, row in rows.items()
    }
    usual = max(
        Counter(pattern for pattern in patterns.values() if pattern).items(), key=lambda p: p[::-1], default=((), 0)
    )[0]
    if not usual:
        raise ScanError(f"{path} holds no numbers")
    first = next(
        number for number, pattern in patterns.items() if pattern == usual or len(pattern) == len(rows[number])
    )
    width = len(rows[first])
    for number, pattern in patterns.items():
        # A spoilt first value must not pass for a heading.
        spoilt = len(rows[number]) == width and (pattern or all(map(_SPOILT.fullmatch, rows[number])))
        if pattern != usual and (number >= first or spoilt):
            raise ScanError(f"line {number} of {path} does not have numbers like the others: {body[number][:60]!r}")
    # A heading may take two lines, such as names and units.
    headings = [_cells(line.lstrip("#%/ "), delimiter) for line in lines[: first - 1] if line.strip(" \t,;|")][-2:]
    names = [" ".join(cells[k] for cells in headings if len(cells) == width) for k in range(width)]
    values = [row for number, row in rows.items() if number >= first]
    columns = [
        (
            names[k],
            np.array([float(_NUMBER.sub(r"\1", row[k]).lower().replace(",", ".").replace("d", "e")) for row in values]),
        )
        for k in usual
    ]
    return Table("\n".join(lines[: first - 1]), columns)


def _cells(line: str, delimiter: str) -> list[str]:
    cells = (
        line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    )
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str], path: Path) -> str:
    numeric = [
        line.strip() for line in lines if re.search(r"(^|[\s,;|\"'])[+-]?\.?\d[\d.e+-]*($|[\s,;|\"'°])", line, re.I)
    ]
    numeric = numeric[len(numeric) // 10 :]  # A title may have a number in it.
    for delimiter in ";\t|":
        if sum(delimiter in line for line in numeric) > len(numeric) / 2:
            return delimiter
    if not any("," in line for line in numeric):
        return " "
    if any(re.search(r'[."]|,\s|,$|,\S*,|[a-df-z],|,[a-z+-]', line, re.I) for line in numeric):
        return ","
    # Every comma stands between digits: decimal commas, or two columns of whole numbers.
    pairs = [re.fullmatch(r"(\d+),(0|[1-9]\d*)", line) for line in numeric]
    counts_lines = all(pairs) and all(np.diff([int(pair[1]) for pair in pairs if pair]) == 1)
    if not counts_lines or len({pair[2] for pair in pairs if pair}) == 1:
        return " "
    if any(re.fullmatch(r"[^,]*[a-z][^,]*,[^,]*[a-z][^,]*", line, re.I) for line in lines[: -len(numeric)]):
        return ","
    raise ScanError(f"{numeric[-1]!r} in {path} could be one number or two; use decimal points, or add a header line")
