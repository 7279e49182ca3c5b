"""Threads and memory limits."""

import os
import subprocess
import sys
import threading

import pytest

from companion.errors import TooLargeError
from companion.jit import require_memory, resources, run_threads, threads


def test_items_run_side_by_side_and_return_in_order(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    barrier = threading.Barrier(3, timeout=30)

    def job(i):
        barrier.wait()
        return run_threads(lambda j: i * j, [1, 2])

    assert run_threads(job, range(9)) == [[i, 2 * i] for i in range(9)]


def test_the_earliest_error_is_raised(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    with pytest.raises(KeyError, match="2"):
        run_threads({0: 0, 1: 1}.__getitem__, range(50))


def python(code, **settings):
    code = "import os, numba\nfrom companion.jit import *\n" + code
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | settings, text=True, timeout=120)


def test_numbas_settings_are_honoured():
    assert python("print(thread_count())", NUMBA_NUM_THREADS="1") == "1\n"
    assert python("numba.set_num_threads(1); print(thread_count())") == "1\n"


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and CPU affinity")
def test_fork_and_affinity():
    code = """
run_threads(abs, [-1, -2])
if os.fork() == 0:
    print(run_threads(abs, [-3, -4]), flush=True)
    os._exit(0)
os.wait()
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(thread_count())
"""
    assert python(code) == "[3, 4]\n1\n"


def test_a_containers_limits_are_honoured(tmp_path, monkeypatch):
    (tmp_path / "membership").write_text("0::/pod/job\n")
    (tmp_path / "pod").mkdir()
    (tmp_path / "pod" / "memory.max").write_text("200000000\n")
    (tmp_path / "pod" / "memory.stat").write_text("anon 50000000\nfile 90000000\n")
    (tmp_path / "pod" / "cpu.max").write_text("50000 100000\n")
    monkeypatch.setattr(resources, "ROOT", tmp_path)
    monkeypatch.setattr(resources, "MEMBERSHIP", tmp_path / "membership")
    require_memory(1e8, "This", "Do less.")
    with pytest.raises(TooLargeError, match=r"This needs about 0.18 GB .* 0.15 GB .* Do less"):
        require_memory(1.8e8, "This", "Do less.")
    assert threads._quota.__wrapped__() == 1
