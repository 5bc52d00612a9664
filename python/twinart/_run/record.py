"""run.json: what a run was asked to do, and what it decided. docs/volumes.md describes the format."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core import __version__
from .._plan.options import BOUNDS, DAMPING, RELAXATION, Options
from .._plan.plan import Plan
from .._scan.sinograms import Sinograms
from .._support.decisions import Decision, Doubt, Source
from .._support.digests import digest
from .._support.files import atomic
from .._support.sampling import spread
from .._support.types import Array
from .output import Output

FILE = "run.json"
FORMAT = 4
RESTART = "pass --overwrite without --resume to start again"
_DEFAULTS = {"bounds": BOUNDS, "damping": DAMPING, "relaxation": RELAXATION}
SERIES = "series of frames or channels"
_FILES, _LISTED = "input files", "file of weights or bounds"


@dataclass(frozen=True)
class RunRecord:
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
                values = ("its default" if value is None else value for value in (old, facts.get(name)))
                change = "" if 64 in (len(str(old)), len(str(facts.get(name)))) else " from {} to {}".format(*values)
                raise ValueError(
                    f"cannot resume, as the input or settings differ: the {name} changed{change}; {RESTART}"
                )

    def save(self, folder: Path) -> None:
        contents = {
            "format_version": FORMAT,
            "twinart_version": __version__,
            "identity": self.identity,
            "plan": stored_plan(self.plan),
            "slab": self.height,
            "attempt": self.attempt,
        }
        with atomic(folder / FILE) as temporary:
            temporary.write_text(json.dumps(contents, indent=1))


def load(folder: Path, options: Options) -> RunRecord | None:
    """None if the folder holds no run."""
    if not (folder / FILE).exists():
        return None
    try:
        contents = json.loads((folder / FILE).read_text())
        if (version := contents["format_version"]) not in range(1, FORMAT + 1):
            raise ValueError(f"{folder} is in format version {version}, from a later twinart; {RESTART}")
        plan = plan_of(contents["plan"], options, version)
        stored, attempt = Output("").facts() | contents["identity"], int(contents.get("attempt", 0))
        if version < 4:  # These did not tell a default from the same value given, so either matches.
            open_ones = (name for name in _DEFAULTS if getattr(options, name) is None)
            stored |= {name: None for name in open_ones if _frozen(stored[name]) == _DEFAULTS[name]}
        return RunRecord(stored, plan, contents["slab"], attempt, version, contents["twinart_version"])
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{folder / FILE} is damaged; {RESTART}") from None


def stored_plan(plan: Plan) -> dict[str, Any]:
    return {name: value for name, value in vars(plan).items() if name != "options"} | {
        "decisions": [[one.name, one.evidence, one.source] for one in plan.decisions],
        "doubts": [[one.about, one.text] for one in plan.doubts],
    }


def plan_of(stored: dict[str, Any], options: Options, version: int = FORMAT) -> Plan:
    fields = {name: _frozen(value) for name, value in stored.items()}
    if version < 4:
        fields["decisions"] = [("note", note, Source.DATA) for note in fields.pop("notes")]
        fields["doubts"] = [("warning", text) for text in fields.pop("warnings", ())]
        if fields.get("relaxation") == "auto":  # Its method had no use for one.
            del fields["relaxation"]
    fields["decisions"] = tuple(
        Decision(name, fields.get(name), evidence, Source(source)) for name, evidence, source in fields["decisions"]
    )
    if any(isinstance(end, str) for end in fields.get("bounds") or ()):  # The record has only the names of arrays.
        del fields["bounds"]
    fields["doubts"] = tuple(Doubt(*pair) for pair in fields["doubts"])
    return replace(Plan.of(options, fields["method"]), **fields)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def requested(options: Options, output: Output) -> list[str]:
    """The parts of an identity that the user sets. The rest also depends on the release's corrections."""
    return [*options.as_dict(), *output.facts(), _FILES, _LISTED, "edited sinogram", "choice of corrections", "mask"]


def sizes_and_times(files: tuple[Path, ...]) -> Array:
    return np.array([(stat.st_size, stat.st_mtime_ns) for stat in map(os.stat, files)], "<i8")


def identity(scan: Sinograms, options: Options, output: Output) -> dict[str, Any]:
    """What must be the same for a run to go on.

    Files are known by their size and time and a sample of their slices, as reading a large scan twice is slow.
    """
    files = scan.source.files
    data = hashlib.sha256()
    for row in scan.rows[spread(len(scan.rows), 3)] if files else scan.rows:
        data.update(scan.read_rows(np.array([row]))[0].tobytes())
    facts = {
        **options.as_dict(),
        **output.facts(),
        **scan.operator.settings(),
        "angles or matrix": digest(*scan.operator.fingerprint()),
        "selection of slices and views": digest(scan.slices.astype("<i8"), scan.views.astype("<i8")),
        _FILES: digest(sizes_and_times(files)),
        "input data or its preparation": data.hexdigest(),
        # The sampled rows need not show these.
        "edited sinogram": scan.edits,
        SERIES: None,
        _LISTED: digest(*(one.numbers for one in options.listed)),
        "choice of corrections": scan.arguments and [scan.arguments.rings, scan.arguments.without],
        "mask": digest(*(one.value for one in scan.decisions if one.name == "mask")),
    }
    return dict(json.loads(json.dumps(facts)))
