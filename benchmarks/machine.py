"""The hardware and the versions that the figures belong to."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from llvmlite import binding

from companion.jit import thread_count
from companion.jit.resources import read


def main() -> None:
    name = re.search(r"model name\s*: (.*)", read(Path("/proc/cpuinfo")))
    processor = f"{name[1] if name else platform.processor()} ({binding.get_host_cpu_name()})"
    packages = ("numba", "numpy", "scipy", "jax", "diffrax", "py-pde")
    load = f"Load average at the start: {os.getloadavg()[0]:.1f}"
    print(f"{processor}, {thread_count()} threads, {platform.system()}. {load}.")
    print(
        f"Python {platform.python_version()}, {', '.join(f'{p} {version(p)}' for p in packages)}."
    )


if __name__ == "__main__":
    main()
