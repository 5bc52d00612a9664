"""The memory at hand."""

from __future__ import annotations

import psutil

from . import cgroups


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
    limits += [limit - process.memory_info().rss for limit in cgroups.memory_limits()]
    return max(0, min(limits))
