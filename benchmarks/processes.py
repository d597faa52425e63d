"""Times whole processes, as a user would."""

import os
import subprocess
import tempfile
import time
from typing import NamedTuple


class Cost(NamedTuple):
    """A process's wall-clock time, peak memory, output and CPU time."""

    seconds: float
    gigabytes: float
    output: str
    cpu_seconds: float


def timed(*command, cache=None):
    """Run a command. `cache` is the folder for all of spatialfx's compiled code."""
    caches = {"SPATIALFX_CACHE": str(cache), "NUMBA_CACHE_DIR": str(cache)} if cache else {}
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, env=os.environ | caches)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            raise RuntimeError(f"{command} failed")
        output.seek(0)
        return Cost(
            seconds, usage.ru_maxrss / 2**20, output.read(), usage.ru_utime + usage.ru_stime
        )
