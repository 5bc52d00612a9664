"""run.json: what a run was asked to do, and what it decided. docs/volumes.md describes the format."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core import __version__
from .._plan.options import Options
from .._plan.plan import Plan
from .._scan.sinograms import Sinograms
from .._support.files import atomic
from .._support.sampling import spread
from .output import Output

FILE = "run.json"
FORMAT = 3
RESTART = "pass --overwrite without --resume to start again"
#: The options that a plan may settle otherwise than they were given.
_SETTLED = ("bounds", "damping", "relaxation")
_FILES = "input files"


@dataclass(frozen=True)
class Record:
    identity: dict[str, Any]
    plan: Plan
    #: Slices in a slab.
    height: int
    #: How often another release has begun the run anew. Each attempt has a folder of its own for its slabs.
    attempt: int = 0
    format_version: int = FORMAT
    twinart_version: str = __version__

    @property
    def is_of_this_release(self) -> bool:
        return (self.format_version, self.twinart_version) == (FORMAT, __version__)

    def slab_folder(self, folder: Path) -> Path:
        return folder / f"attempt-{self.attempt}" if self.attempt else folder

    def differences(self, facts: dict[str, Any]) -> list[str]:
        """The names in its identity that have another value in these."""
        return [name for name, old in self.identity.items() if facts.get(name) != old]

    def require_same(self, facts: dict[str, Any], names: Iterable[str] | None = None) -> None:
        """In all of the identity, or in these parts of it."""
        for name in self.differences(facts):
            if names is None or name in names:
                old = self.identity[name]
                change = "" if len(str(old)) == 64 else f" from {old} to {facts.get(name)}"
                raise ValueError(
                    f"cannot resume, as the input or settings differ: the {name} changed{change}; {RESTART}"
                )

    def save(self, folder: Path) -> None:
        decisions = {name: value for name, value in asdict(self.plan).items() if name != "options"}
        contents = {
            "format_version": FORMAT,
            "twinart_version": __version__,
            "identity": self.identity,
            "plan": decisions | {name: getattr(self.plan.options, name) for name in _SETTLED},
            "slab": self.height,
            "attempt": self.attempt,
        }
        with atomic(folder / FILE) as temporary:
            temporary.write_text(json.dumps(contents, indent=1))


def load(folder: Path, options: Options) -> Record | None:
    """None if the folder holds no run."""
    if not (folder / FILE).exists():
        return None
    try:
        contents = json.loads((folder / FILE).read_text())
        if (version := contents["format_version"]) not in range(1, FORMAT + 1):
            raise ValueError(f"{folder} is in format version {version}, from a later twinart; {RESTART}")
        decisions = contents["plan"]
        if version == 1:
            decisions |= {name: getattr(options, name) for name in _SETTLED} | {"warnings": [], "curve": []}
        settled = {name: decisions.pop(name) for name in _SETTLED}
        settled["bounds"] = tuple(settled["bounds"])
        plan = Plan(replace(options, **settled), **{name: _frozen(value) for name, value in decisions.items()})
        stored, attempt = Output("").facts() | contents["identity"], int(contents.get("attempt", 0))
        return Record(stored, plan, contents["slab"], attempt, version, contents["twinart_version"])
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{folder / FILE} is damaged; {RESTART}") from None


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def requested(options: Options, output: Output) -> list[str]:
    """The parts of an identity that the user sets. The rest also depends on the release's corrections."""
    return [*asdict(options), *output.facts(), _FILES]


def identity(scan: Sinograms, options: Options, output: Output) -> dict[str, Any]:
    """What must be the same for a run to go on.

    Files are known by their size and time and a sample of their slices, as reading a large scan twice is slow.
    """
    files = scan.source.files
    data = hashlib.sha256()
    for row in scan.rows[spread(len(scan.rows), 3)] if files else scan.rows:
        data.update(scan.read_rows(np.array([row]))[0].tobytes())
    facts = {
        **asdict(options),
        **output.facts(),
        **scan.operator.settings(),
        "angles or matrix": _digest(*scan.operator.fingerprint()),
        "selection of slices and views": _digest(scan.slices.astype("<i8"), scan.views.astype("<i8")),
        _FILES: _digest(np.array([(stat.st_size, stat.st_mtime_ns) for stat in map(os.stat, files)], "<i8")),
        "input data or its preparation": data.hexdigest(),
    }
    return dict(json.loads(json.dumps(facts)))


def _digest(*arrays: Any) -> str:
    return hashlib.sha256(
        b"".join(hashlib.sha256(np.ascontiguousarray(array).data).digest() for array in arrays)
    ).hexdigest()
