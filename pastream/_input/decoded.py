"""What a reader makes of some rows: a batch of edges, and an account of the rows that gave none."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pastream._graph.edges import NO_EDGES, EdgeBatch, joined
from pastream._times.scale import unified


@dataclass(frozen=True, order=True)
class BadRow:
    """A row that cannot be read. Lines, or the rows of a table, count from 1."""

    line: int
    text: str
    reason: str


@dataclass(frozen=True)
class Decoded:
    """A piece of a log, once read: its edges, its bad rows, and counts of the rows left out.

    Attributes:
        undated: How many rows had no time. A row that stands for several edges counts once for each.
        filtered: How many rows `--where` left out, or stood for no edge.
        trailing: How many of the bad rows come after the last good one.
        kinds: The distinct values of each column that says what kind of event a row is.
    """

    batch: EdgeBatch = NO_EDGES
    bad: list[BadRow] = field(default_factory=list)
    undated: int = 0
    filtered: int = 0
    trailing: int = 0
    kinds: dict[str, list[str]] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return len(self.batch) + len(self.bad) + self.undated + self.filtered


def merged(pieces: Sequence[Decoded]) -> Decoded:
    """Consecutive pieces as one."""
    if len(pieces) == 1:
        return pieces[0]
    trailing = 0
    kinds: dict[str, list[str]] = {}
    for piece in pieces:
        trailing = piece.trailing + (0 if len(piece.batch) else trailing)
        for label, values in piece.kinds.items():
            kinds.setdefault(label, []).extend(values)
    return Decoded(
        batch=joined([piece.batch for piece in pieces if len(piece.batch)] or [NO_EDGES]),
        bad=[row for piece in pieces for row in piece.bad],
        undated=sum(piece.undated for piece in pieces),
        filtered=sum(piece.filtered for piece in pieces),
        trailing=trailing,
        kinds=kinds,
    )


def in_one_unit(piece: Decoded, previous: int | None) -> tuple[Decoded, int | None]:
    """The piece with any epochs of a finer unit converted to the log's own, and its last time.

    `previous` is that last time from the piece before. See `scale.unified`.
    """
    batch = piece.batch
    if batch.times is None or batch.scale is None or not len(batch):
        return piece, previous
    times = unified(batch.times, batch.scale, previous)
    if times is not batch.times:
        piece = replace(piece, batch=replace(batch, times=times))
    return piece, int(times[-1])
