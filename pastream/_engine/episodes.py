"""From a vertex's runs that passed a threshold, on any signal, to the separate times that it stood out."""

from dataclasses import dataclass

import numpy as np

from pastream._base.arrays import Ints
from pastream._online.thresholds.contract import PastRun


@dataclass
class Span:
    """One episode: the stored edges `since + 1` to `until`, and each signal's highest evidence on them."""

    since: int
    until: int
    evidence: dict[str, float]

    @property
    def reasons(self) -> list[str]:
        return sorted(self.evidence, key=lambda signal: -self.evidence[signal])

    def overlaps(self, since: int, until: int) -> bool:
        return self.since < until and since < self.until

    def add(self, evidence: dict[str, float]) -> None:
        for signal, own in evidence.items():
            self.evidence[signal] = max(self.evidence.get(signal, 0.0), own)


def separate_spans(runs: list[PastRun], hits: Ints) -> list[Span]:
    """The runs, joined where they overlap, in order of time. `hits` are the rows of the vertex's edges.

    One signal's run may span several attacks that another tells apart. So shorter runs go first, and a longer
    one replaces them only if most of its edges are outside them.
    """

    def edges(since: int, until: int) -> int:
        return int(np.searchsorted(hits, until) - np.searchsorted(hits, since))

    spans: list[Span] = []
    for run in sorted(runs, key=lambda run: run.until - run.since):
        within = [span for span in spans if span.overlaps(run.since, run.until)]
        covered = sum(edges(max(span.since, run.since), min(span.until, run.until)) for span in within)
        if len(within) > 1 and 2 * covered >= edges(run.since, run.until):
            continue
        joined = Span(run.since, run.until, {run.signal: run.evidence})
        for span in within:
            joined.since, joined.until = min(joined.since, span.since), max(joined.until, span.until)
            joined.add(span.evidence)
            spans.remove(span)
        spans.append(joined)
    return sorted(spans, key=lambda span: span.since)
