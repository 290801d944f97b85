"""Warn where a log, as it was read, is unlikely to be what its user meant. Nothing here changes a reading."""

import logging
import re
import shlex
from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow.compute as pc

from pastream._base.arrays import Ints
from pastream._base.columns import Column, joined_strings, to_flags, to_numbers
from pastream._graph.edges import EdgeBatch, joined, rows_of
from pastream._input.decoded import Decoded
from pastream._input.inference import names
from pastream._input.inference.sample import Profile, Sample
from pastream._input.layout import MOST_KINDS, Layout
from pastream._input.options import ReadOptions
from pastream._times.values import choose_scale, number_in

_log = logging.getLogger("pastream")

_LOOKS = (1_000, 50_000)  # edges: soon enough for a live stream, and again when there is more to see
_FEWEST = 30  # edges, for an order or a constant not to be chance
_KINDS = frozenset(
    ("type", "kind", "action", "operation", "op", "event", "collection", "verb", "behavior", "behaviour")
)
_OF_THE_EVENT = _KINDS | {
    "name",
    "edge",
    "commit",
    "payload",
    "interaction",
    "activity",
    "change",
    "relation",
}
_REMOVAL = re.compile(
    r"un_?(follow|star|like|friend|sub|watch|block|fav)|delet|remov|revok|-1$", re.IGNORECASE
)
_COUNTS = frozenset(
    ("count", "cnt", "n", "num", "freq", "frequency", "times", "plays", "weight", "quantity", "qty")
)
# What exports write for an id that is not known. They can be true ids too, so they get only a warning.
_PLACEHOLDERS = (
    r"(?i)^[(\[<]?(na|n/a|#n/a|nan|null|none|nil|undefined|unknown|deleted|removed|not set|\\n|-|\?|-1"
    r"|(0x)?0[0-]{7,})[)\]>]?$"
)
_ROUNDED_ID = re.compile(r"\d[.,]\d{1,9}E\+\d\d")
_BLANK_DAYS = (date(1, 1, 1), date(1899, 12, 30), date(1900, 1, 1), date(1969, 12, 31), date(1970, 1, 1))


def kind_columns(sample: Sample, layout: Layout) -> tuple[tuple[int, str], ...]:
    """The columns that may say what kind of event a row is, unless the filter has dealt with them."""
    found = []
    for at in _unused(sample, layout):
        column, words = sample.columns[at], set(names.words(sample.names[at]) if sample.names else ())
        is_named = words & _KINDS and words <= _OF_THE_EVENT
        is_short_list = column.distinct <= {"1", "+1", "-1"} if column.numbers else len(column.distinct) <= 8
        if not column.is_list and (is_named or (is_short_list and any(map(_REMOVAL.match, column.distinct)))):
            found.append((at, str(sample.reference(at))))
    return tuple(found)


def _unused(sample: Sample, layout: Layout) -> list[int]:
    used = (*layout.ids, *layout.time, layout.count, *(each.column for each in layout.where))
    return [at for at in range(len(sample.columns)) if at not in used]


class PlausibilityAudit:
    """Sees a log's first rows and then its edges in their own order. Each warning is given once."""

    def __init__(self) -> None:
        self._said: dict[str, str] = {}
        self._kinds: dict[str, dict[str, None]] = {}
        self._held: list[EdgeBatch] = []
        self._edges = 0
        self._layout: Layout | None = None
        self._ends, self._options = ("the source", "the target"), ReadOptions()
        self._has_ratings, self._flags = False, ("COL", "COL")

    @property
    def warnings(self) -> list[str]:
        return list(self._said.values())

    def warn(self, subject: str, warning: str) -> None:
        if subject not in self._said:
            self._said[subject] = warning
            _log.warning("%s", warning)

    def see_sample(self, sample: Sample, layout: Layout, options: ReadOptions, name: str) -> None:
        self._layout, self._options = layout, options
        self._ends = sample.label(layout.ids[0]), sample.label(layout.ids[1])
        self._flags = str(sample.reference(layout.ids[1])), str(sample.reference((*layout.time, 0)[0]))
        levels = [set(sample.columns[at].numbers) for at in _unused(sample, layout)]
        self._has_ratings = any(2 < len(each) <= 11 and min(each) >= 0 and max(each) <= 10 for each in levels)
        for subject, warning in _doubts_of_sample(sample, layout, options):
            self.warn(subject, warning)
        for at in _unused(sample, layout) if sample.names and layout.count is None else ():
            column, words = sample.columns[at], set(names.words((sample.names or [])[at]))
            if (
                words
                and words <= _COUNTS | _OF_THE_EVENT
                and words & _COUNTS
                and column.is_whole
                and 0 <= min(column.numbers) < max(column.numbers)
            ):
                _log.info(
                    "%s: %s is not used; if a row stands for that many edges, name it with --count",
                    name,
                    sample.label(at),
                )

    def see(self, piece: Decoded) -> None:
        for label, values in piece.kinds.items():
            known = self._kinds.setdefault(label, {})
            if len(known) <= MOST_KINDS:
                known.update(dict.fromkeys(filter(None, values)))
            if 1 < len(known) <= MOST_KINDS:
                listed = ", ".join(repr(value[:40]) for value in list(known)[:4]) + ", ..." * (len(known) > 4)
                self.warn(
                    f"kinds of {label}",
                    f"the rows are of several kinds, and all count as edges: column {label} has {listed}. "
                    f"Keep one kind with a flag such as {_where(f'{label}={next(iter(known))}')}",
                )
        if self._layout and len(piece.batch) and (before := self._edges) < _LOOKS[-1]:
            self._held.append(rows_of(piece.batch, slice(_LOOKS[-1] - before)))
            self._edges += len(self._held[-1])
            if any(before < look <= self._edges for look in _LOOKS):
                self.look(is_all=False)

    def look(self, is_all: bool = True) -> None:
        """Judge the edges so far. Call it at the end of the log."""
        if self._layout is None or not self._held or self._edges < _FEWEST:
            return
        edges = joined(self._held)
        self._held = [edges] if self._edges < _LOOKS[-1] else []
        pairs = _Pairs(edges)
        which = "every edge reaches" if is_all else f"the first {len(edges):,} edges all reach"
        if pairs.targets.min() == pairs.targets.max():
            self.warn(
                "constant",
                f"{which} {pairs.name(pairs.targets[0])!r}, and a target can be judged only against others; "
                "check --target",
            )
        elif edges.times is None and self._options.births is None and (end := pairs.sorted_by()):
            self.warn(
                "order",
                f"the rows are sorted by their {end} and have no times, so their order is not one of arrival "
                "and the verdict means little; give times with --time or --births",
            )
        if is_all and self._options.source is None and pairs.sources.min() == pairs.sources.max():
            self.warn("one source", f"every edge comes from {pairs.name(pairs.sources[0])!r}; check --source")
        for subject, warning in (
            *self._doubts_of_ends(pairs, self._layout),
            *_doubts_of_ids(pairs, self._flags[0]),
            *_doubts_of_times(edges, self._flags[1]),
        ):
            self.warn(subject, warning)

    def _doubts_of_ends(self, pairs: "_Pairs", layout: Layout) -> Iterator[tuple[str, str]]:
        senders, takers = (
            np.bincount(end, minlength=len(pairs.ids)) for end in (pairs.sources, pairs.targets)
        )
        sizes = np.count_nonzero(senders), np.count_nonzero(takers)
        shared = np.count_nonzero(senders * takers) / min(sizes)
        (source, target), (first, second) = self._ends, (at + 1 for at in layout.ids[:2])
        if (
            "direction" in layout.guessed
            and not shared
            and sizes[0] < sizes[1]
            and senders.max() > 2 * takers.max()
        ):
            yield (
                "direction",
                (
                    f"the edges may be reversed: {source} has few ids, some very busy, as targets usually "
                    f"do. If {target} chooses {source}, give --source {second} --target {first}"
                ),
            )
        if "sides" in layout.guessed and shared > 0.5 and pairs.seem_numbered_apart(self._has_ratings):
            yield (
                "sides",
                (
                    f"an id that is in both {source} and {target} names one vertex; if they are numbered "
                    "apart, as users and films are, give --bipartite"
                ),
            )


def _doubts_of_sample(sample: Sample, layout: Layout, options: ReadOptions) -> Iterator[tuple[str, str]]:
    source, target = (sample.columns[at] for at in layout.ids[:2])
    if not (layout.time or options.in_file_order or options.births):
        for at in [at for at in _unused(sample, layout) if _may_be_time(sample, at)][:1]:
            yield (
                "time",
                (
                    f"{sample.label(at)} looks like a time ({sample.columns[at].values[0][:40]!r}), but the "
                    f"rows are taken in their own order; give --time {at + 1}, or --time none if that order "
                    "is right"
                ),
            )
        if sample.graph:
            yield (
                "time",
                (
                    "a graph keeps its edges by vertex, so their order is not one of arrival and the "
                    "verdict means little; "
                    "give the edges a time attribute, and name it with time="
                ),
            )
    if ("sym" in sample.konect or sample.graph == "undirected") and not options.undirected:
        yield "undirected", "the graph is undirected; with --undirected an edge counts for both of its ends"
    first = (source.cells[0], target.cells[0])
    if layout.numbered and all(cell and number_in(cell) is None for cell in first):
        yield (
            "first",
            "the first row, {!r} and {!r}, is read as an edge, though the other ids are numbers".format(
                *first
            ),
        )
    if rounded := next(filter(_ROUNDED_ID.fullmatch, source.values + target.values), None):
        yield "rounded", f"the id {rounded} looks rounded by a spreadsheet, which merges distinct vertices"
    if packed := _packed_list(target) or _packed_list(source):
        yield (
            "lists",
            (
                f"{packed[:60]!r} looks like several ids, but is read as one; write a row for each, or give "
                "them as lists in JSON or Parquet"
            ),
        )


def _may_be_time(sample: Sample, at: int) -> bool:
    column, claim = sample.columns[at], names.time_claim(sample.names[at]) if sample.names else ""
    if not column.values or claim == "never":
        return False
    scales = [choose_scale([value]) for value in column.values[:10]]
    is_dated = all(scale and scale.kind != "number" for scale in scales) and not names.is_attribute(
        sample.label(at)
    )
    return is_dated or column.is_clock or (claim == "strong" and bool(column.numbers))


def _packed_list(column: Profile) -> str | None:
    for value in column.values:
        parts = [part.strip(" '\"") for part in re.split(r"[|;,]", value.strip("[]{}"))]
        if len(parts) > 1 and (value[0] + value[-1] in ("[]", "{}") or column.distinct.issuperset(parts)):
            return value
    return None


class _Pairs:
    """Edges between numbered ids."""

    def __init__(self, edges: EdgeBatch) -> None:
        self._edges = edges
        encoded = joined_strings([edges.sources, edges.targets]).dictionary_encode()
        self.ids: Column = encoded.dictionary
        self.sources, self.targets = np.split(to_numbers(encoded.indices, np.int32).astype(np.int64), 2)

    def name(self, vertex: int) -> str:
        return str(self.ids[int(vertex)].as_py()[:60])

    def sorted_by(self) -> str | None:
        """A growing graph has rising sources too, but their targets in any order."""
        alphabetical = _ranks(to_numbers(pc.sort_indices(self.ids), np.int64))
        lengths = to_numbers(pc.binary_length(self.ids), np.int64)
        for rank in (_ranks(np.lexsort((alphabetical, lengths))), alphabetical):
            sources, targets = rank[self.sources], rank[self.targets]
            across, within = np.diff(sources), np.diff(targets)
            if (within >= 0).all() and np.count_nonzero(within == 0) >= 10:
                return "targets"
            steps = within[(across == 0) & (within != 0)]
            is_upward = np.mean((targets > sources) & np.isin(targets, sources)) > 0.2
            if (across >= 0).all() and (is_upward or (len(steps) >= 20 and (steps > 0).all())):
                return "sources"
        return None

    def seem_numbered_apart(self, has_ratings: bool) -> bool:
        """Whether both ends count up from the start, and an equal id means no more than chance."""
        sources, targets = self._edges.sources, self._edges.targets
        if not (isinstance(sources, np.ndarray) and isinstance(targets, np.ndarray)):
            return False
        tops = sorted((sources.max() + 1.0, targets.max() + 1.0))
        are_dense = all(len(np.unique(end)) > 0.9 * end.max() for end in (sources, targets))
        pairs = (self.sources * len(self.ids) + self.targets)[self.sources != self.targets]
        back = (self.targets * len(self.ids) + self.sources)[self.sources != self.targets]
        is_mutual = np.count_nonzero(np.isin(back, pairs)) > 0.2 * len(pairs)
        are_unlike = tops[1] > 1.2 * tops[0] or len(pairs) < len(sources)
        return (has_ratings or are_dense) and are_unlike and not is_mutual


def _ranks(order: Ints) -> Ints:
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order))
    return ranks


def _doubts_of_ids(pairs: _Pairs, column: str) -> Iterator[tuple[str, str]]:
    folded = pc.replace_substring_regex(pc.utf8_lower(pairs.ids), r"^(\d+)\.0+$", r"\1").dictionary_encode()
    groups = to_numbers(folded.indices, np.int32)
    split = np.flatnonzero(np.bincount(groups) > 1)
    # Among many ids in which case matters, a few may differ in nothing else.
    is_hex = to_flags(pc.match_substring_regex(folded.dictionary, r"^(0x)?[0-9a-f-]{12,}$"))
    if len(split) > len(groups) / 100 or is_hex[split].any():
        one, other = map(pairs.name, np.flatnonzero(groups == split[is_hex[split].argmax()])[:2])
        yield (
            "spelling",
            f"{one!r} and {other!r} are two vertices, since case and spelling count; if they are one, write "
            "all ids in the same way",
        )
    for vertex in np.flatnonzero(to_flags(pc.match_substring_regex(pairs.ids, _PLACEHOLDERS))):
        if np.count_nonzero(pairs.targets == vertex) > 1:
            yield "placeholder", str(placeholder_warning(pairs.name(int(vertex)), column))


def placeholder_warning(target: str, column: str = "COL") -> str | None:
    if not re.match(_PLACEHOLDERS, target):
        return None
    return (
        f"the target {target!r} looks like a placeholder for a missing id; if it is one, leave its rows out "
        f"with {_where(f'{column}!={target}')}"
    )


def _where(condition: str) -> str:
    return f"--where {shlex.quote(condition)}"


def _doubts_of_times(edges: EdgeBatch, column: str) -> Iterator[tuple[str, str]]:
    if (
        edges.times is None
        or edges.scale is None
        or not len(later := edges.times[edges.times > edges.times.min()])
    ):
        return
    first, second = (edges.scale.moment(int(keys.min())) for keys in (edges.times, later))
    if first and second and first.date() in _BLANK_DAYS and second.year > first.year + 5:
        count, value = len(edges.times) - len(later), "0" if edges.scale.kind == "epoch" else "THAT TIME"
        yield (
            "blank time",
            (
                f"{count:,} of the edges are dated {first.date()}, which stands for an unknown time, and are "
                f"taken first; leave them out with {_where(f'{column}!={value}')}"
            ),
        )
