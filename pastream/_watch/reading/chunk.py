"""What the reading thread hands to the watcher."""

import time
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pastream._input.decoded import Decoded

# What reading needs to go on. `position` is the source's own, or None before it has been read.
# While it has `history`, edges are only learned from.
Place: TypeAlias = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Fetch(Decoded):
    """Decoded rows, and the place after them; which is None if a later run has to read them again."""

    place: Place | None
    backlog: bool = True
    gap: str | None = None
    ends_tie: bool = False  # whether the next row is known to have another time
    retried: int = 0  # of these rows, how many were counted as rejected before
    read_at: float = field(default_factory=time.monotonic)


@dataclass
class Health:
    """What the reading thread has to say of its source just now."""

    outage: str | None = None
    misfit: str | None = None
