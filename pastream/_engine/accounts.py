"""The senders of a whole log: which stand out, and which act together in rings."""

from functools import cached_property

import numpy as np

from pastream._base.arrays import Flags, Ints, Records
from pastream._engine.edge_index import EdgeIndex, period_keys
from pastream._engine.ranking import highest
from pastream._engine.result import Account, Ring, RingChart
from pastream._engine.stored_log import StoredLog
from pastream._online.alerts.account_sentences import (
    RingEdges,
    account_summary,
    member_summary,
    odd_value_of_ring,
    ring_summary,
)
from pastream._online.alerts.groups import EpisodeSenders
from pastream._online.alerts.recent_rings import are_one_ring
from pastream._online.alerts.ring_search import SEED_EVIDENCE, Block, RingSearch
from pastream._online.signals import Lockstep
from pastream._online.thresholds.hindsight import LogSignalTest
from pastream._online.thresholds.usual import usual_edges
from pastream._parallel.phases import in_phase

_MOST_FAILURES = 12  # searches in a row that find nothing, after which weaker seeds are not tried


class Accounts:
    """What a test on senders says of a log, from its stored edge `since` on. Call `find_rings` first."""

    def __init__(
        self, log: StoredLog, index: EdgeIndex, test: LogSignalTest, alpha: float, since: int, ignored: Ints
    ) -> None:
        self._graph, self._intake, self._index, self._test = log.graph, log.intake, index, test
        self._since, vertices = since, log.graph.vertices
        self._peaks = test.peaks(alpha, log.graph.edges, vertices)
        sources, targets = log.graph.sources[since:], log.graph.targets[since:]
        self._sent = np.bincount(sources[sources != targets], minlength=vertices)
        self._sent[ignored] = 0
        self._ignored = set(ignored.tolist())
        self._evidence = np.nan_to_num(self._peaks.evidence, neginf=0)
        self._ring_of = np.zeros(vertices, np.int64)  # each account's first ring, counted from 1; or 0
        self.blocks: list[Block] = []  # the rings, whose rows are the log's

    def find_rings(self, groups: list[Ints]) -> None:
        """Search from the accounts with most evidence, and from the shared senders of each group."""
        if self._peaks.nats is None or Lockstep.name not in self._test.names:
            return
        nats = self._peaks.nats(Lockstep.name) * (self._sent > 0)
        seeds = np.flatnonzero(nats > SEED_EVIDENCE)
        self._search_from(list(seeds[np.argsort(-nats[seeds], kind="stable"), None]))
        self._search_from(groups)
        self.blocks.sort(key=lambda block: -block.evidence)
        for number, block in reversed(list(enumerate(self.blocks, 1))):
            self._ring_of[block.accounts] = number
            # On the scale of the other accounts, on which a member is past the threshold.
            as_member = self._peaks.critical * block.strengths
            self._evidence[block.accounts] = np.maximum(self._evidence[block.accounts], as_member)

    def scores(self) -> dict[str, Records]:
        """Columns with a row for each sender, by descending evidence."""
        rows = np.flatnonzero(self._sent)
        rows = rows[np.argsort(-self._evidence[rows], kind="stable")]
        columns: dict[str, Records] = {
            "flagged": self._flagged,
            "ring": self._ring_of,
            "edges": self._sent,
            "evidence": self._evidence,
        }
        return {"vertex": rows, **{name: column[rows] for name, column in columns.items()}}

    @property
    def flagged_count(self) -> int:
        return int(np.count_nonzero(self._flagged))

    def best(self, top: int, in_rings: bool = True) -> list[Account]:
        """The `top` accounts by evidence. Without `in_rings`, only those that are flagged on their own."""
        rows = np.flatnonzero(self._sent if in_rings else self._flagged & (self._ring_of == 0))
        best, sources = highest(self._evidence, rows, top), self._graph.sources
        sent = np.flatnonzero(np.isin(sources, best))
        sent = sent[np.argsort(sources[sent], kind="stable")]
        starts, ends = (np.searchsorted(sources[sent], best, side) for side in ("left", "right"))
        return [
            self._account(int(vertex), sent[start:end])
            for vertex, start, end in zip(best, starts, ends, strict=True)
        ]

    def rings(self) -> list[tuple[Ring, RingChart]]:
        return [self._ring(number, block) for number, block in enumerate(self.blocks, 1)]

    @cached_property
    def _flagged(self) -> Flags:
        return ((self._evidence > self._peaks.critical) | (self._ring_of > 0)) & (self._sent > 0)

    @cached_property
    def _first_row(self) -> int:
        """The first row that is searched for rings. Given edges are not: their order is unknown."""
        return max(self._since, self._graph.given)

    @cached_property
    def _search(self) -> RingSearch:
        edges = self._graph.stored(self._first_row, self._graph.edges)
        positions = np.arange(self._first_row, self._graph.edges) + 1
        return RingSearch(edges.sources, edges.targets, positions, edges.times, self._ignored.__contains__)

    def _search_from(self, starts: list[Ints]) -> None:
        """Search from each set of accounts in turn, and keep the rings that are new."""
        failures, members = 0, {each for block in self.blocks for each in block.accounts.tolist()}
        for seeds in in_phase("Looking for rings", starts):
            if failures >= _MOST_FAILURES:
                break
            if are_one_ring(set(seeds.tolist()), members) and members:
                continue
            block = self._search.around(seeds)
            found = set(block.accounts.tolist()) if block else set()
            if block is None or any(are_one_ring(found, set(each.accounts.tolist())) for each in self.blocks):
                failures += 1
                continue
            self.blocks.append(block._replace(rows=block.rows + self._first_row))
            failures, members = 0, members | found

    def _account(self, vertex: int, own: Ints) -> Account:
        """One sender as the result gives it. `own` are the rows of all its edges."""
        graph, name, scale = self._graph, self._intake.ids.name(vertex), self._intake.scale
        peak, ring = self._peaks.of(vertex), int(self._ring_of[vertex])
        stands_out = self._peaks.evidence[vertex] > self._peaks.critical
        reasons = peak.reasons
        if ring:
            block = self.blocks[ring - 1]
            rows = block.rows[graph.sources[block.rows] == vertex]
        else:
            rows = own[(max(peak.since, self._since) <= own) & (own < peak.until)]
            rows = rows if len(rows) else own[own >= self._since]
        since, until = int(rows[0]), int(rows[-1]) + 1
        span = self._index.moments(since + 1, until)
        if ring:
            reasons = list(dict.fromkeys([Lockstep.name, *(reasons if stands_out else ())]))
            summary = member_summary(name, len(rows), len(block.accounts), span, scale)
        else:
            counts = int(np.count_nonzero(own < since)), len(rows), len(rows)
            usual = usual_edges(
                self._test.runs, vertex, (since, until), counts, self._index.seconds_at(scale)
            )
            past = reasons if stands_out else []
            summary = account_summary(name, past, span, scale, len(rows), usual, graph.targets[rows])
        return Account(
            vertex=name,
            flagged=bool(self._flagged[vertex]),
            evidence=float(self._evidence[vertex]),
            reasons=reasons,
            summary=summary,
            ring=str(ring) if ring else None,
            edges=len(rows),
            **period_keys(*span, scale),
        )

    def _ring(self, number: int, block: Block) -> tuple[Ring, RingChart]:
        graph, name, scale, rows = self._graph, self._intake.ids.name, self._intake.scale, block.rows
        sources, targets = graph.sources[rows].astype(np.int64), graph.targets[rows].astype(np.int64)
        edges = RingEdges(sources, targets, rows + 1, self._index.times(rows + 1))
        span = self._index.moments(int(rows[0]) + 1, int(rows[-1]) + 1)
        odd_value = None
        if graph.features is not None:
            usual = graph.features[self._index.sample]
            odd_value = odd_value_of_ring(self._intake.features, graph.features[rows], sources, usual)
        counts = len(block.accounts), len(block.served), len(rows)
        ring = Ring(
            id=str(number),
            accounts=list(map(name, EpisodeSenders.of(0, 0, sources).sources.tolist())),
            targets=sorted(map(name, block.served.tolist())),
            summary=ring_summary(counts, block.expected, span, scale, edges, odd_value),
            evidence=block.evidence + (odd_value.surprise if odd_value else 0),
            edges=len(rows),
            expected=block.expected,
            **period_keys(*span, scale),
        )
        accounts, chosen = (list(map(name, column.tolist())) for column in (sources, targets))
        return ring, RingChart(accounts, chosen, edges.positions, edges.times)
