"""The public face of a protocol."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

from ..._io.readers.text import decode
from ..._io.writers import metadata
from ..._support.files import atomic, require_writable
from ..._support.types import PathLike
from .text import parsed

#: A protocol with every view's vectors is far smaller.
_MOST_BYTES = 400 * 10**6


class Protocol:
    """The decisions of a run, which repeat it on the same scan and carry its set-up over to another.

    `Result.protocol` and `Summary.protocol` are that of a run. `load`, `reconstruct` and `reconstruct_volume` follow
    one, and their other arguments overrule it. `str()` gives its text, which is TOML; docs/protocols.md describes that.

    Parameters
    ----------
    text : a line `name = value` for each setting, named as its argument is. Angles are in degrees.
    """

    def __init__(self, text: str) -> None:
        self._text, self._values = text, parsed(text, "the protocol")

    @classmethod
    def read(cls, path: PathLike) -> Protocol:
        """From its own file, or from any output of twinart's that has metadata."""
        if not (path := Path(path)).exists():
            raise FileNotFoundError(f"the protocol {path} does not exist")
        text: Any
        if metadata.is_text(path) and path.stat().st_size <= _MOST_BYTES:
            text = decode(path.read_bytes())
        elif not isinstance(text := (stored := metadata.read(path)).get("protocol"), str):
            version = stored.get("twinart_version")
            cause = f"twinart {version} stored none" if version else "it is no output with twinart's metadata"
            raise ValueError(f"{path} holds no protocol, as {cause}; make one with --save-protocol")
        protocol = cls.__new__(cls)
        protocol._text = text.replace("\r\n", "\n").replace("\r", "\n")
        protocol._values = parsed(protocol._text, str(path))
        return protocol

    def write(self, path: PathLike) -> None:
        """As TOML, in place of any file of that name."""
        require_writable(Path(path), overwrite=True)
        with atomic(Path(path)) as temporary:
            temporary.write_text(self._text, "utf-8")

    @property
    def settings(self) -> Mapping[str, Any]:
        """The value of each line, by its name. Angles are in radians."""
        return MappingProxyType(self._values)

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        shown = (f"{name}={self._values[name]!r}" for name in ("input", "method", "weight") if name in self._values)
        return f"Protocol({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Protocol) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Protocol, (self._text,)


def protocol_of(given: Protocol | PathLike | None) -> Protocol | None:
    if given is not None and not isinstance(given, Protocol | str | os.PathLike):
        raise TypeError(f"protocol must be a Protocol or the path of one, not {given!r}")
    return given if given is None or isinstance(given, Protocol) else Protocol.read(given)


def recorded_in(protocol: Protocol | None) -> Mapping[str, Any]:
    return {} if protocol is None else protocol.settings
