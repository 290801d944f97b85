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

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# For each version of cgroups: the file of the limit, that of the use, and the part of it that is only cache.
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")
_VERSION_2 = "memory.max", "memory.current", ("inactive_file", "active_file")
_CHECK_SECONDS = 1.0
# Of what it has. The table of ids grows by doubling, and the operator needs time.
_SHORT, _EASED = 1 / 3, 1 / 2

_log = logging.getLogger("pastream")


class Memory(NamedTuple):
    used: float
    left: float
    limit: str

    @property
    def has_room_for_a_copy(self) -> bool:
        """A forked process costs as much as this one changes meanwhile, which may be all of it."""
        return self.left > self.used


def memory() -> Memory:
    """By the limit that leaves the least."""
    try:
        own = numbers_in(_PROC / "self/status")
    except OSError:
        return _without_proc()
    rooms = [(math.inf, ""), *_rooms(own["VmSize"] * 1024)]
    return Memory(own["VmRSS"] * 1024, *min(rooms))


class MemoryWatch:
    def __init__(self, max_vertices: int | None) -> None:
        self._advice = (
            "restart with a lower --max-vertices" if max_vertices else "restart with --max-vertices"
        )
        self._due = 0.0
        self._trouble: str | None = None

    def trouble(self, vertices: int) -> str | None:
        """A sentence while memory is short. It is logged when that begins."""
        if time.monotonic() >= self._due:
            self._due, (used, left, limit) = time.monotonic() + _CHECK_SECONDS, memory()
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


def _rooms(address_space: int) -> Iterator[tuple[float, str]]:
    import resource

    with suppress(OSError, KeyError):
        yield numbers_in(_PROC / "meminfo")["MemAvailable"] * 1024, "on the machine"
    if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        yield most - address_space, "under its ulimit"
    for folder, (limit, use, caches) in _cgroups():
        with suppress(OSError, ValueError):  # no such file, or "max"
            most, used = (int((folder / name).read_text()) for name in (limit, use))
            counts = numbers_in(folder / "memory.stat")
            yield most - used + sum(counts.get(cache, 0) for cache in caches), "in its container or cgroup"


def _cgroups() -> Iterator[tuple[Path, tuple[str, str, tuple[str, ...]]]]:
    """Its own and all above it. In a container, the one at the root is its own."""
    with suppress(OSError):
        for line in (_PROC / "self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(path.lstrip("/"))
                for group in (own, *own.parents):
                    yield _CGROUPS / controllers / group, _VERSION_1 if controllers else _VERSION_2


def numbers_in(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text(errors="replace").splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}


def _without_proc() -> Memory:
    """Its peak against all that the machine has, where even that is known."""
    if sys.platform == "win32":
        return Memory(0, math.inf, "")
    import resource

    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Memory(used, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") - used, "on the machine")
