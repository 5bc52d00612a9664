"""The memory at hand."""

from __future__ import annotations

import os
from pathlib import Path

import psutil


def require_memory(what: str, needed: float, advice: str = "") -> None:
    """Refuses work that needs more bytes than there are to be had, before it allocates any."""
    if needed > 2**26 and needed > (free := free_memory()):
        raise MemoryError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB are free{advice}"
        )


def free_memory() -> int:
    """What the machine has, within the limits that a container, a batch system or `ulimit` sets."""
    process = psutil.Process()
    limits = [psutil.virtual_memory().available]
    if hasattr(process, "rlimit") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(address_space - process.memory_info().vms)
    limits += [limit - process.memory_info().rss for limit in _cgroup_limits()]
    return max(0, min(limits))


def _cgroup_limits() -> list[int]:
    root, groups = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
    files = [root / "memory/memory.limit_in_bytes"]
    for line in groups.read_text().splitlines() if groups.exists() else []:
        group = Path(line.rpartition(":")[2].lstrip("/"))
        files += [root / folder / "memory.max" for folder in (group, *group.parents)]
    texts = [file.read_text().strip() for file in files if os.access(file, os.R_OK)]
    return [int(text) for text in texts if text.isdigit()]
