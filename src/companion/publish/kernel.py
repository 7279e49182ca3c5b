"""Start a kernel for a batch run: ``python -m companion.publish.kernel -f CONNECTION``."""

import ctypes
import signal
import sys

_PR_SET_PDEATHSIG = 1


def main() -> None:
    """Run ipykernel, tied to the life of its parent and without its interactive helpers."""
    if sys.platform == "linux":
        # ipykernel also watches its parent, but from a thread that compiled code can starve.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    for slow_to_import in ("debugpy", "jedi"):
        sys.modules[slow_to_import] = None  # type: ignore[assignment]

    from ipykernel.kernelapp import launch_new_instance

    launch_new_instance()


if __name__ == "__main__":
    main()
