"""What a watcher shows of itself: the counts that account for every row, and its health."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields

from pastream._base.messages import plural

_COUNTED_BY_EVERY_SHARD = ("rejected", "undated", "filtered", "gaps")


@dataclass
class Tally:
    """The counts of a watch, which `str` says in words.

    Each row is in `edges`, `rejected`, `undated` or `filtered`. Self-loops and late edges are edges.
    Alerts on accounts and on rings are among `alerts`.
    """

    edges: int = 0
    vertices: int = 0
    graphs: int = 0
    self_loops: int = 0
    late_edges: int = 0
    rejected: int = 0
    undated: int = 0
    filtered: int = 0
    gaps: int = 0
    alerts: int = 0
    account_alerts: int = 0
    ring_alerts: int = 0

    @property
    def rows(self) -> int:
        return self.edges + self.rejected + self.undated + self.filtered

    def __str__(self) -> str:
        among = []
        if self.self_loops:
            among.append(plural(self.self_loops, "self-loop"))
        if self.late_edges:
            among.append(f"{self.late_edges:,} late")
        edges = plural(self.edges, "edge") + (f" ({', '.join(among)})" if among else "")
        graphs = f" in {self.graphs:,} graphs" if self.graphs > 1 else ""
        parts = [f"{edges} among {plural(self.vertices, 'vertex', 'vertices')}{graphs}"]
        left_out = {"rejected": self.rejected, "without a time": self.undated, "filtered out": self.filtered}
        parts += [f"{count:,} {why}" for why, count in left_out.items() if count]
        gaps = f"; {plural(self.gaps, 'gap')} in the source" if self.gaps else ""
        roles = {"rings": self.ring_alerts, "accounts": self.account_alerts}
        by_role = ", ".join(f"{count:,} on {role}" for role, count in roles.items() if count)
        alerts = plural(self.alerts, "alert") + (f" ({by_role})" if by_role else "")
        return f"{plural(self.rows, 'row')}: {', '.join(parts)}; {alerts}{gaps}"


@dataclass
class Progress(Tally):
    """How far a running watch has got. It has the counts of `Status`, and `str` says them in words."""

    source_up: bool = True
    """False while the source is down: being retried, missing, or silent for longer than `idle_after`."""
    troubles: dict[str, str] = field(default_factory=dict)
    """What keeps it from doing its job just now: a sentence for each subject. It is replaced, not changed."""
    finished: bool = False
    """Whether the source was read to its end."""
    busy_with: str = ""
    """What keeps it from reading just now, such as a look of the paper's test."""
    undelivered: int = 0
    set_aside: int = 0
    """Alerts that a sink refused for good."""
    last_row_at: float = 0.0
    """In seconds since 1970, or 0 for never; as is `saved_at`."""
    saved_at: float = 0.0
    stepped_at: float = 0.0
    """When the watcher last went round its loop, likewise. It does so several times a second."""
    newest_edge_at: float = 0.0
    """The time of the last edge read, likewise, where the log has dates."""
    caught_up: bool = False
    """Whether the source had nothing more when it was last read."""
    phase: str = ""
    """What is being done with a file, such as "Reading"; empty for any other source."""
    done: float | None = None
    """How much of that phase is over, from 0 to 1, if that is known."""

    def __str__(self) -> str:
        set_aside = f"; {plural(self.set_aside, 'alert')} set aside" if self.set_aside else ""
        return super().__str__() + set_aside


def set_trouble(progress: Progress, subject: str, sentence: str | None) -> None:
    """Say what is wrong with `subject`, or with None that nothing is. Call it from the watcher's thread."""
    if progress.troubles.get(subject) != sentence:
        others = {name: text for name, text in progress.troubles.items() if name != subject}
        progress.troubles = others if sentence is None else others | {subject: sentence}


def summed_counts(parts: Collection[object]) -> dict[str, int]:
    """Each count of `Tally`, summed over any objects that have them."""
    return {count.name: sum(getattr(part, count.name) for part in parts) for count in fields(Tally)}


def counts_of_shards(shards: Collection[object]) -> dict[str, int]:
    """The counts of one source, from its shards. All read the same bad rows and gaps, which count once."""
    once = {name: max(getattr(shard, name) for shard in shards) for name in _COUNTED_BY_EVERY_SHARD}
    return summed_counts(shards) | once


def progress_of_shards(shards: Collection[Progress]) -> Progress:
    """The progress of one source, from its shards. Of several troubles on a subject, it keeps one."""
    troubles = {subject: sentence for shard in shards for subject, sentence in shard.troubles.items()}
    whole = Progress(troubles=troubles)
    _take_together(shards, counts_of_shards(shards), into=whole)
    return whole


def combine(sources: Mapping[str, Progress], into: Progress) -> None:
    """Add up the sources of a cluster, by label. `into` keeps its own troubles of sinks and scheduler."""
    parts = sources.values()
    for subject in {subject for part in (into, *parts) for subject in part.troubles} - {"sink", "cluster"}:
        sentences = [
            sentence if sentence.startswith(label) else f"{label}: {sentence}"
            for label, part in sources.items()
            if (sentence := part.troubles.get(subject))
        ]
        set_trouble(into, subject, "; ".join(sentences) or None)
    _take_together(parts, summed_counts(parts), into)


def _take_together(parts: Collection[Progress], counts: Mapping[str, int], into: Progress) -> None:
    vars(into).update(counts)
    into.source_up = all(part.source_up for part in parts)
    into.finished = all(part.finished for part in parts)
    into.busy_with = max(part.busy_with for part in parts)
    into.last_row_at = max(part.last_row_at for part in parts)
    into.caught_up = all(part.caught_up or part.finished for part in parts)
    into.newest_edge_at = max(part.newest_edge_at for part in parts)
    slowest = min(parts, key=lambda part: 1.0 if part.done is None else part.done)
    into.phase = slowest.phase
    into.done = slowest.done
    into.saved_at = max(part.saved_at for part in parts)
