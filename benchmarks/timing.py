"""Clocks, and the peak memory of a piece of work."""

import contextlib
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace


@contextlib.contextmanager
def timed():
    taken, wall_s, cpu_s = SimpleNamespace(), time.perf_counter(), time.process_time()
    yield taken
    taken.wall_s, taken.cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s


def apart(function, *arguments):
    """Run in a fresh process with an empty model cache. Returns the result, and the process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool, tempfile.TemporaryDirectory() as cache:
        return pool.submit(_measured, cache, function, *arguments).result()


def _measured(cache, function, *arguments):
    os.environ["DOTRIG_CACHE"] = cache
    result = function(*arguments)
    if sys.platform == "linux":  # Where getrusage would count the parent's peak too.
        with open("/proc/self/status") as status:  # noqa: PTH123
            return result, next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
