"""Limits that a container puts on this process, as Linux control groups state them."""

from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def read(path: Path) -> str:
    """Return a system file's text, which is empty where there is no such file."""
    try:
        return path.read_text()
    except OSError:
        return ""


def control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and its ancestors, in version 2 and 1."""
    for line in read(MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (ROOT / controllers / folder for folder in (group, *group.parents))


def numbers(*paths: Path) -> list[int]:
    """Return the whole numbers in the files. "max" and -1, which mean no limit, are left out."""
    return [int(word) for path in paths for word in read(path).split() if word.isdigit()]
