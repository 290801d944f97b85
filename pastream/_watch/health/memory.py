"""How much memory this process has, and how much more it can get: on the machine, and within its limits."""

import logging
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
_CHECK_SECONDS = 1.0
# Memory is short once what is left falls below this part of what is used, until it is above the second.
# The table of ids grows by doubling, and the operator needs time.
_SHORT = 1 / 3
_EASED = 1 / 2

_log = logging.getLogger("pastream")


class _CgroupFiles(NamedTuple):
    """Where one version of cgroups tells of memory."""

    limit: str
    usage: str
    caches: tuple[str, ...]  # the entries of memory.stat that are counted as used, but can be given back


_VERSION_1 = _CgroupFiles(
    "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")
)
_VERSION_2 = _CgroupFiles("memory.max", "memory.current", ("inactive_file", "active_file"))


class Memory(NamedTuple):
    """The bytes that this process uses, those that it can still get, and in words what limits it."""

    used: float
    left: float
    limit: str

    @property
    def has_room_for_a_copy(self) -> bool:
        """Whether it can fork. A child costs as much as this process changes, which may be all of it."""
        return self.left > self.used


def memory() -> Memory:
    """This process's memory now, by the limit that leaves it the least."""
    try:
        own = numbers_in(_PROC / "self/status")
    except OSError:
        return _without_proc()
    rooms = [(math.inf, ""), *_left_under_each_limit(own["VmSize"] * 1024)]
    return Memory(own["VmRSS"] * 1024, *min(rooms))


class MemoryCheck:
    """Looks at the memory now and then, and says when it is running out."""

    def __init__(self, max_vertices: int | None) -> None:
        self._advice = (
            "restart with a lower --max-vertices" if max_vertices else "restart with --max-vertices"
        )
        self._due = 0.0
        self._trouble: str | None = None

    def trouble(self, vertices: int) -> str | None:
        """A sentence while memory is short. It is logged when that begins."""
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _CHECK_SECONDS
            used, left, limit = memory()
            if self._trouble is None and left < _SHORT * used:
                self._trouble = (
                    f"memory is running out: with {vertices:,} vertices the watch has {used / 1e6:,.0f} MB, "
                    f"and {max(left, 0) / 1e6:,.0f} MB were left {limit}. Give it more, or {self._advice}, "
                    "which the same state can take"
                )
                _log.warning("%s", self._trouble)
            elif left > _EASED * used:
                self._trouble = None
        return self._trouble


def _left_under_each_limit(address_space: int) -> Iterator[tuple[float, str]]:
    import resource

    with suppress(OSError, KeyError):
        yield numbers_in(_PROC / "meminfo")["MemAvailable"] * 1024, "on the machine"
    if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        yield most - address_space, "under its ulimit"
    for folder, files in _cgroups():
        with suppress(OSError, ValueError):  # no such file, or "max"
            most = int((folder / files.limit).read_text())
            used = int((folder / files.usage).read_text())
            counts = numbers_in(folder / "memory.stat")
            cached = sum(counts.get(cache, 0) for cache in files.caches)
            yield most - used + cached, "in its container or cgroup"


def _cgroups() -> Iterator[tuple[Path, _CgroupFiles]]:
    """The folders of this process's cgroup and all above it. In a container, the root is its own."""
    with suppress(OSError):
        for line in (_PROC / "self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(path.lstrip("/"))
                for group in (own, *own.parents):
                    yield _CGROUPS / controllers / group, _VERSION_1 if controllers else _VERSION_2


def numbers_in(path: Path) -> dict[str, int]:
    """The numbers in a file of lines such as `VmRSS: 1234 kB`, by name."""
    rows = (line.split() for line in path.read_text(errors="replace").splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}


def _without_proc() -> Memory:
    """On a system without /proc: the process's peak against all that the machine has, if known."""
    if sys.platform == "win32":
        return Memory(0, math.inf, "")
    import resource

    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Memory(used, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") - used, "on the machine")
