"""The limits that a container or a batch system sets through Linux's control groups, of version 1 or 2."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

ROOT, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limits() -> list[int]:
    """In bytes."""
    limits = (_words(folder, "memory.max", "memory.limit_in_bytes") for folder in _folders("memory"))
    return [int(word) for words in limits for word in words if word.isdigit()]


def cpu_limits() -> list[int]:
    """In cores, rounded up."""
    pairs = (_words(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for folder in _folders("cpu"))
    quotas = [pair for pair in pairs if len(pair) == 2 and all(word.isdigit() and int(word) for word in pair)]
    return [math.ceil(int(quota) / int(period)) for quota, period in quotas]


def _folders(controller: str) -> Iterator[Path]:
    """Of this process's group and of each above it, any of which can set the limit.

    A container sees its own group as the root, whatever its path, so some of these do not exist.
    """
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, path = [*line.split(":", 2), "", ""][:3]
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for mount in {controllers, controller} if controllers else {""}:
                yield from (ROOT / mount / folder for folder in (group, *group.parents))


def _words(folder: Path, *names: str) -> list[str]:
    return [word for name in names for word in _text(folder / name).split()]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
