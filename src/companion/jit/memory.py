"""Refuse a job that would not fit in memory before it starts."""

import math
import os
import re
from pathlib import Path

from companion.errors import TooLargeError
from companion.jit.limits import control_groups, numbers, read

_ALWAYS_FITS = 2**25


def available_memory() -> float:
    """Return the bytes that this process can still take, within its container's limit."""
    room = math.inf
    if found := re.search(r"MemAvailable:\s*(\d+)", read(Path("/proc/meminfo"))):
        room = 1024 * int(found[1])
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        room = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for group in control_groups("memory"):
        for limit in numbers(group / "memory.max", group / "memory.limit_in_bytes"):
            # File pages can be dropped, so only anonymous memory counts as taken.
            taken = re.findall(r"^(?:anon|total_rss) (\d+)", read(group / "memory.stat"), re.M)
            room = min(room, max(limit - sum(map(int, taken)), 0))
    return room


def require_memory(size: float, job: str, advice: str) -> None:
    """Raise `TooLargeError` unless ``size`` bytes are free.

    The message reads "<job> needs about 12 GB of memory, and 3.1 GB is free. <advice>".
    """
    if size > _ALWAYS_FITS and size > (free := available_memory()):
        raise TooLargeError(
            f"{job} needs about {_gigabytes(size)} of memory, and {_gigabytes(free)} is free. "
            f"{advice}"
        )


def _gigabytes(size: float) -> str:
    amount = min(size, 1e300) / 1e9
    return f"{amount:,.0f} GB" if 100 <= amount < 1e9 else f"{amount:.3g} GB"
