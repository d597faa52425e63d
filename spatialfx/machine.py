"""The cores and memory that this process may use, which on a cluster are not the machine's."""

import ctypes
import gc
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MANY_CELLS = 10_000


def available_cores() -> int:
    """The least of the cores that the process is bound to, its cgroup's quota and Slurm's grant."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [bound or 1, *(_slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"))]
    for group in _control_groups("cpu"):
        times = _numbers(group / "cpu.max") or [
            *_numbers(group / "cpu.cfs_quota_us"),
            *_numbers(group / "cpu.cfs_period_us"),
        ]
        if len(times) == 2:  # microseconds of work in each period; no quota is "max" or -1
            limits.append(math.ceil(times[0] / times[1]))
    return min(limits)


def available_memory() -> int:
    """In bytes, the least of the machine's memory, its cgroup's limit and Slurm's grant."""
    limits = [_physical_memory()]
    for group in _control_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    cpus = _slurm("CPUS_ON_NODE") or _slurm("CPUS_PER_TASK") or [1]
    granted = _slurm("MEM_PER_NODE") or [each * cpus[0] for each in _slurm("MEM_PER_CPU")]
    return min(limits + [megabytes * 2**20 for megabytes in granted])


def return_free_memory(cells: int) -> None:
    """glibc keeps freed blocks of up to 32 MB, which a later stage of a fit may not reuse.

    For a table of many `cells`, arrays that only cycles hold are worth the time to collect too.
    """
    if cells >= _MANY_CELLS:
        gc.collect()
    with suppress(AttributeError, OSError, TypeError):  # other systems have no such function
        ctypes.CDLL(None).malloc_trim(0)


def _physical_memory() -> int:
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    import psutil  # installed on Windows alone

    return psutil.virtual_memory().total


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroups and of their ancestors, whose limits bind it too."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, place = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2, or version 1
            top, own = _CGROUPS / (controllers and controller), Path(place.lstrip("/"))
            yield from (top / folder for folder in (own, *own.parents))


def _slurm(name: str) -> list[int]:
    """The number in one of Slurm's variables, if it is set. Zero means all that the node has."""
    return _positive(os.environ.get(f"SLURM_{name}", ""))[:1]


def _numbers(path: Path) -> list[int]:
    return _positive(_text(path))


def _positive(text: str) -> list[int]:
    return [int(word) for word in text.split() if word.isdecimal() and int(word)]


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""
