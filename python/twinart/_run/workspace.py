"""The folder OUT.partial, which holds a run until it is whole. docs/volumes.md describes its format."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._core import __version__
from .._io.writers import slices, zarr
from .._plan.options import Options
from .._plan.plan import Plan
from .._scan.sinograms import Sinograms
from .._support.files import atomic, require_writable
from .._support.sampling import spread
from .lock import locked
from .output import Output

RUN_FORMAT = 2
#: The options that a plan may settle otherwise than they were given.
_SETTLED = ("bounds", "damping", "relaxation")
_RECORD, _LOCK = "run.json", "lock"


def require_free(output: Path, format_name: str, overwrite: bool, resume: bool) -> Path:
    """Checks that the run may write `output`, and returns its folder."""
    require_writable(output, overwrite or _is_empty(output, format_name))
    if output.is_dir() and format_name == "slices":
        if not slices.is_output(output):
            raise IsADirectoryError(f"cannot write {output}: the folder holds other files than an earlier run's slices")
    elif output.is_dir() and not ("zarr" in format_name and (zarr.is_store(output) or not any(output.iterdir()))):
        raise IsADirectoryError(f"cannot write {output}: it is a folder, and not a Zarr store")
    folder = output.with_name(output.name + ".partial")
    if (folder / _RECORD).exists():
        if not (overwrite or resume):
            raise FileExistsError(
                f"{folder} holds an unfinished run; pass --resume to go on, or --overwrite to start again"
            )
    elif folder.exists() and not (folder.is_dir() and ((folder / _LOCK).exists() or not any(folder.iterdir()))):
        raise FileExistsError(f"{folder} is in the way, and is no unfinished run of twinart")
    return folder


def _is_empty(output: Path, format_name: str) -> bool:
    return format_name == "slices" and output.is_dir() and not any(output.iterdir())


@contextmanager
def occupied(folder: Path) -> Iterator[None]:
    """Keeps other runs out. On leaving, removes the folder unless it has finished slabs to resume from."""
    folder.mkdir(exist_ok=True)
    is_ours = False
    try:
        with locked(folder / _LOCK):
            is_ours = True
            yield
    finally:
        if is_ours and (not (folder / _RECORD).exists() or not any(folder.glob("*.done"))):
            shutil.rmtree(folder, ignore_errors=True)
        elif is_ours:
            clear_copies(folder)


def clear(folder: Path) -> None:
    (folder / _RECORD).unlink(missing_ok=True)
    for entry in folder.iterdir():
        if entry.name != _LOCK:
            shutil.rmtree(entry) if entry.is_dir() and not entry.is_symlink() else entry.unlink()


def clear_copies(folder: Path) -> None:
    for copy in folder.glob("*.unpacked"):
        copy.unlink()


def publish(finished: Path, output: Path, format_name: str, folder: Path, overwrite: bool) -> None:
    """Renames the finished output into place, and ends the run."""
    require_free(output, format_name, overwrite, True)
    if os.path.lexists(output) and finished.is_dir():
        output.rename(folder / "replaced")
    finished.replace(output)
    (folder / _RECORD).unlink()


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
        "input files": _digest(np.array([(stat.st_size, stat.st_mtime_ns) for stat in map(os.stat, files)], "<i8")),
        "input data or its preparation": data.hexdigest(),
    }
    return dict(json.loads(json.dumps(facts)))


def _digest(*arrays: Any) -> str:
    return hashlib.sha256(
        b"".join(hashlib.sha256(np.ascontiguousarray(array).data).digest() for array in arrays)
    ).hexdigest()


def save_record(folder: Path, facts: dict[str, Any], plan: Plan, height: int) -> None:
    decisions = {name: value for name, value in asdict(plan).items() if name != "options"}
    record = {
        "format_version": RUN_FORMAT,
        "twinart_version": __version__,
        "identity": facts,
        "plan": decisions | {name: getattr(plan.options, name) for name in _SETTLED},
        "slab": height,
    }
    with atomic(folder / _RECORD) as temporary:
        temporary.write_text(json.dumps(record, indent=1))


def load_record(folder: Path, scan: Sinograms, options: Options, output: Output) -> tuple[Sinograms, Plan, int] | None:
    """The scan as the run in `folder` prepared it, with its plan and slab height; None if there is no run."""
    if not (folder / _RECORD).exists():
        return None
    restart = "pass --overwrite without --resume to start again"
    try:
        record = json.loads((folder / _RECORD).read_text())
        if (version := record["format_version"]) not in (1, RUN_FORMAT):
            raise ValueError(f"{folder} is in format version {version}, from a later twinart; {restart}")
        stored, decisions, height = record["identity"], record["plan"], record["slab"]
        if version == 1:
            decisions |= {name: getattr(options, name) for name in _SETTLED} | {"warnings": [], "curve": []}
        settled = {name: decisions.pop(name) for name in _SETTLED}
        decisions |= {name: tuple(decisions[name]) for name in ("notes", "warnings")}
        decisions["curve"] = tuple(map(tuple, decisions["curve"]))
        settled["bounds"] = tuple(settled["bounds"])
        plan = Plan(replace(options, **settled), **decisions)
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        raise ValueError(f"{folder / _RECORD} is damaged; {restart}") from None
    if version == 1 and scan.uncorrected is not None:
        scan = scan.uncorrected()
        doubt = f"the run began before twinart made corrections, so it ends without them; to get them, {restart}"
        plan = replace(plan, warnings=(doubt,))
    facts = identity(scan, options, output)
    for name, old in (Output("").facts() | stored).items():
        if (new := facts.get(name)) != old:
            change = "" if len(str(old)) == 64 else f" from {old} to {new}"
            raise ValueError(f"cannot resume, as the input or settings differ: the {name} changed{change}; {restart}")
    return scan, plan, height
