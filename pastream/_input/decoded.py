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
    """What comes of some rows: the good, the bad, and the counts of those left out.

    A row that stands for several edges counts once for each. `trailing` is how many of the bad come after
    the last good row, and `kinds` has the values of each column that says what kind of event a row is.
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
    batches, trailing = [piece.batch for piece in pieces if len(piece.batch)], 0
    kinds: dict[str, list[str]] = {}
    for piece in pieces:
        trailing = piece.trailing + (0 if len(piece.batch) else trailing)
        kinds |= {label: kinds.get(label, []) + values for label, values in piece.kinds.items()}
    return Decoded(
        joined(batches or [NO_EDGES]), [row for piece in pieces for row in piece.bad],
        sum(piece.undated for piece in pieces), sum(piece.filtered for piece in pieces), trailing, kinds,
    )  # fmt: skip


def in_one_unit(piece: Decoded, previous: int | None) -> tuple[Decoded, int | None]:
    """With it, what to give as `previous` for the next piece."""
    batch = piece.batch
    if batch.times is None or batch.scale is None or not len(batch):
        return piece, previous
    times = unified(batch.times, batch.scale, previous)
    if times is not batch.times:
        piece = replace(piece, batch=replace(batch, times=times))
    return piece, int(times[-1])
