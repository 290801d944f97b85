"""What the reading thread hands to the watcher."""

import time
from dataclasses import dataclass, field

from pastream._input.decoded import Decoded
from pastream._watch.reading.position import ResumePoint


@dataclass(frozen=True, kw_only=True)
class DecodedChunk(Decoded):
    """Consecutive rows of a source, decoded, and the point just after them. There may be no rows."""

    point: ResumePoint | None
    """None if a later run has to read these rows again, such as a last line without its end."""
    backlog: bool = True
    """Whether more is already waiting."""
    gap: str | None = None
    """What the source lost before these rows."""
    ends_tie: bool = False
    """Whether the next row is known to have another time."""
    retried: int = 0
    """How many of these rows an earlier run has counted as rejected."""
    holds_rows: bool = False
    """Whether rows have come that are kept back, until there are enough to tell their columns."""
    read_at: float = field(default_factory=time.monotonic)


@dataclass
class SourceHealth:
    """What is wrong with a source just now, in sentences. The reading thread writes it."""

    outage: str | None = None
    """It cannot be reached."""
    no_edges: str | None = None
    """It gives rows, but they are not edges."""
