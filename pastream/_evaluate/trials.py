"""What a backtest plants, in which copies of the log, and when it counts as caught."""

import hashlib
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._base.columns import Column, from_strings, joined_strings, take
from pastream._evaluate import planting
from pastream._evaluate.planting import Log, Order, Senders, Start
from pastream._evaluate.recording import Recording
from pastream._evaluate.replay import Raised
from pastream._graph.edges import EdgeBatch, rows_of

SHORT, LONG = 0.01, 0.05  # parts of the log's rows for which something planted lasts
FEWEST_EDGES = 200  # of a log in which to plant
_FIRST_START, _LAST_START = 0.3, 0.9  # parts of the rows
_SIZES = 6  # of a campaign or a spray
_LARGEST = 4  # times the edges that the log's top hundredth have
_ROUND_SIZES = np.array([digits * 10**power for power in range(7) for digits in (5, 10, 25)])
# Several may share a copy of the log, while they are at most this part of its edges at the time.
_MOST_PLANTED = 0.1

_Make = Callable[[Start, np.random.Generator, int], Ints]


class Abuse(NamedTuple):
    """A kind of abuse to plant."""

    name: str
    subject: str  # of a sentence on it, with a place for its size
    length: float  # as a part of the log's rows
    make: _Make  # the planted edges, for a size in edges
    sizes: Callable[[Log], Sequence[int]]
    by_targets: bool = True  # whether an alert on one of its targets catches it
    by_accounts: bool = False  # and one that names any of its accounts


def _campaign(senders: Senders, length: float, start: Start, random: np.random.Generator, size: int) -> Ints:
    places = start.rows_after(length * np.sort(random.random(size)))
    customer = random.choice(start.targets, 1)
    return planting.filled(Order(start, places, customer, start.log.vertices, random), senders)


def _spray(start: Start, random: np.random.Generator, size: int) -> Ints:
    return planting.spray(start, random, start.log.vertices, size, SHORT)


def _ring(start: Start, random: np.random.Generator, size: int) -> Ints:
    return planting.farm(
        start, random, size=6, are_new=False, orders=size // 5, each=5, window=LONG / 10, length=LONG
    )


def _farm(start: Start, random: np.random.Generator, size: int) -> Ints:
    return planting.farm(
        start, random, size=20, are_new=True, orders=size // 5, each=5, window=SHORT, length=LONG
    )


def _sizes(ends: Ints) -> list[int]:
    """Round numbers of edges, from a handful to several times what the busiest of such ends have."""
    least_top = _ROUND_SIZES[_SIZES - 1]
    top = np.searchsorted(_ROUND_SIZES, max(_LARGEST * planting.usual_size(ends), least_top), "right") - 1
    # Closer together at the small end, where most of the change from unseen to caught takes place.
    places = np.maximum((top * np.linspace(0, 1, _SIZES) ** 1.4).round().astype(int), np.arange(_SIZES))
    return list(_ROUND_SIZES[places].tolist())


def _for_target(log: Log) -> list[int]:
    return _sizes(log.targets)


ABUSES = (
    Abuse("burst", "A burst of {} from active accounts",
          SHORT, partial(_campaign, planting.strangers, SHORT), _for_target),
    Abuse("burst of new accounts", "A burst of {} from new accounts",
          SHORT, partial(_campaign, planting.fresh, SHORT), _for_target),
    Abuse("burst of repeats", "A burst of {} from five accounts",
          SHORT, partial(_campaign, planting.few, SHORT), _for_target, by_accounts=True),
    Abuse("slow campaign", "A slow campaign of {} from old accounts",
          LONG, partial(_campaign, planting.sleepers, LONG), _for_target),
    Abuse("spray", "A spray of {} from one new account to random targets",
          SHORT, _spray, lambda log: _sizes(log.sources), by_targets=False, by_accounts=True),
    Abuse("ring", "A ring of six old accounts that sends {}, five to each customer,",
          LONG, _ring, lambda log: (5, 10, 25, 50, 100, 250), by_accounts=True),
    Abuse("farm", "A farm of twenty new accounts that sends {}, five to each customer,",
          LONG, _farm, lambda log: (10, 25, 50, 100, 250, 500), by_accounts=True),
)  # fmt: skip


class Catch(NamedTuple):
    """How soon a plant was caught: the count of its edges that had arrived, and the time since its first."""

    edges: int
    seconds: float | None


@dataclass(frozen=True)
class Plant:
    """One planted campaign, spray or farm, in a stretch of the log."""

    kind: str
    size: int
    targets: frozenset[str]  # those whose alerts catch it
    accounts: frozenset[str]  # likewise
    rows: Ints  # of its edges, in order, counted from the stretch's first
    seconds: Floats | None  # their times

    def catch(self, alerts: list[Raised], rows_before: int, anyway: set[str]) -> Catch | None:
        """How soon the first of `alerts` named it, or None if none did.

        The log has `rows_before` rows before the stretch. The ids `anyway` get an alert even without
        the plant, so they do not count.
        """
        for alert in alerts:
            own = self.targets if alert.role == "target" else self.accounts
            arrived = int(np.searchsorted(self.rows, alert.edge - rows_before))
            if arrived and own.intersection(alert.named) - anyway:
                seconds = None if self.seconds is None else float(self.seconds[arrived - 1] - self.seconds[0])
                return Catch(arrived, seconds)
        return None


class Copy(NamedTuple):
    """A stretch of the log with some plants in it. `rows` is its length without them."""

    edges: EdgeBatch
    plants: list[Plant]
    rows: int


class Planter:
    """Makes the copies for each run. Where there are keys, they are of the largest graph: that of `key`."""

    def __init__(self, recording: Recording, runs: int, seed: int) -> None:
        self._recording = recording
        self.runs = runs
        self._seed = seed
        self.key, self._rows = recording.largest_graph()
        sources, targets, times, vertices = recording.log
        self._log = Log(sources[self._rows], targets[self._rows], times[self._rows], vertices)
        self._sizes = {kind: kind.sizes(self._log) for kind in ABUSES}
        middles = (np.arange(runs) + 0.5) / runs
        self._starts = ((_FIRST_START + (_LAST_START - _FIRST_START) * middles) * self.edges).astype(np.int64)

    @property
    def edges(self) -> int:
        """The count of edges of the graph in which it plants."""
        return len(self._rows)

    def first_row(self, run: int) -> int:
        """The row of the recording at which a run's copies begin."""
        return int(self._rows[self._starts[run]])

    def copies(self, run: int) -> Iterator[Copy]:
        start = Start(self._log, int(self._starts[run]))
        for kind, sizes in self._sizes.items():
            random = np.random.default_rng([self._seed, zlib.crc32(kind.name.encode()), run])
            planted = {size: kind.make(start, random, size) for size in sizes}
            for together in _sharing_copies(planted, kind, start.log):
                yield self._copy(start, kind, together)

    def _copy(self, start: Start, kind: Abuse, planted: dict[int, Ints]) -> Copy:
        """The stretch that holds these planted edges, which are of several sizes."""
        log, recording = self._log, self._recording
        parts = _with_own_new_vertices(list(planted.values()), log.vertices)
        added = np.hstack(parts)
        added[0] -= start.row
        stretch = slice(start.row, _end_of_tie(log.times, start.row + int(added[0].max(initial=0))))
        # With rows in place of times, a planted edge takes all the other columns of the row that it precedes.
        bare = Log(log.sources[stretch], log.targets[stretch], self._rows[stretch], log.vertices)
        grown, rows = planting.with_edges(bare, added)
        sources, targets = self._ids_of_ends(grown)
        edges = replace(rows_of(recording.edges, grown.times), sources=sources, targets=targets, keys=None)

        def plant(size: int, own: Ints) -> Plant:
            return Plant(
                kind.name,
                size,
                targets=frozenset(take(targets, own).to_pylist() if kind.by_targets else ()),
                accounts=frozenset(take(sources, own).to_pylist() if kind.by_accounts else ()),
                rows=own,
                seconds=recording.seconds(recording.log.times[grown.times[own]]),
            )

        rows_of_each = np.split(rows, np.cumsum([part.shape[1] for part in parts[:-1]], dtype=np.int64))
        return Copy(edges, list(map(plant, planted, map(np.sort, rows_of_each))), len(bare.times))

    def _ids_of_ends(self, log: Log) -> tuple[Column, Column]:
        """The ids of its sources and of its targets. A vertex that the recording lacks gets a new one."""
        vertices, ends = np.unique([log.sources, log.targets], return_inverse=True)
        is_old = vertices < self._log.vertices
        new_ids = from_strings([_new_id(vertex) for vertex in vertices[~is_old].tolist()])
        ids = joined_strings([take(self._recording.ids, vertices[is_old]), new_ids])
        sources, targets = ends.reshape(2, -1)
        return take(ids, sources), take(ids, targets)


def _sharing_copies(planted: dict[int, Ints], kind: Abuse, log: Log) -> Iterator[dict[int, Ints]]:
    """The planted edges of each size, in sets that can share a copy and hardly affect one another."""
    room = _MOST_PLANTED * kind.length * len(log.times)
    together: dict[int, Ints] = {}
    taken: set[int] = set()  # the vertices by which those are caught
    for size, edges in planted.items():
        ends = edges[1:][[kind.by_accounts, kind.by_targets]]
        own = set(ends[ends < log.vertices].tolist())
        if together and (sum(together) + size > room or own & taken):
            yield together
            together, taken = {}, set()
        together[size] = edges
        taken |= own
    yield together


def _with_own_new_vertices(parts: list[Ints], vertices: int) -> list[Ints]:
    """Planted edges that were made apart, with their new accounts numbered so that no two share any."""
    renumbered, used = [], 0
    for places, sources, targets in parts:
        is_new = sources >= vertices
        renumbered.append(np.array([places, sources + used * is_new, targets]))
        used += int(sources.max(initial=vertices)) + 1 - vertices if is_new.any() else 0
    return renumbered


def _end_of_tie(times: Ints, row: int) -> int:
    """The first row after this one that has another time. A tie is shuffled, so a copy must have it whole."""
    step = 64
    while (times[row : row + step] == times[row]).all() and row + step < len(times):
        step *= 4
    others = np.flatnonzero(times[row : row + step] != times[row])
    return row + int(others[0]) if len(others) else len(times)


def _new_id(vertex: int) -> str:
    """An id that no log has."""
    return f"planted-{hashlib.sha256(str(vertex).encode()).hexdigest()[:12]}"
