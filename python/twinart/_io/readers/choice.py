"""Picking one of several scans in a file or folder."""

from __future__ import annotations

from .errors import ScanError


def choose(names: list[str], wanted: str | None, what: str) -> tuple[int, list[str]]:
    """The place of the path that holds the `wanted` name, or else the first with a warning if there are others."""
    listed = ", ".join(names[:8]) + (" and more" if len(names) > 8 else "")
    if wanted is None:
        return 0, [f"there are {len(names)} {what} ({listed}), and the first is read; --entry NAME picks another"] * (
            len(names) > 1
        )
    for place, name in enumerate(names):
        if f"/{wanted.strip('/')}/" in f"/{name}/":
            return place, []
    raise ScanError(f"--entry {wanted} names none of the {what}: {listed}")
