"""Warns where a log, as it was read, is unlikely to be what its user meant. Nothing here changes a reading.

A check yields a subject and a warning. To add one, extend a function named `_check_...`.
"""

import logging
import re
from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow.compute as pc

from pastream._base.arrays import Ints
from pastream._base.columns import Column, joined_strings, spelled, string_parts, to_flags, to_numbers
from pastream._graph.edges import EdgeBatch, joined, rows_of
from pastream._input.decoded import Decoded
from pastream._input.inference import column_names
from pastream._input.inference.sample import Profile, Sample
from pastream._input.layout import FLOAT_DIGITS, MOST_KINDS, Layout
from pastream._input.options import ReadOptions
from pastream._input.row_filter import MissingId, where_flag
from pastream._times.values import choose_scale, number_in

_log = logging.getLogger("pastream")

_CHECK_AT = (1_000, 50_000)  # edges: soon enough for a live stream, and again when there is more to see
_FEWEST_EDGES = 30  # edges, for an order or a constant not to be chance
_KIND_WORDS = frozenset(
    ("type", "kind", "action", "operation", "op", "event", "collection", "verb", "behavior", "behaviour")
)
_EVENT_WORDS = _KIND_WORDS | {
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
_COUNT_WORDS = frozenset(
    ("count", "cnt", "n", "num", "freq", "frequency", "times", "plays", "weight", "quantity", "qty")
)
# What exports write for an id that is not known. They can be true ids too, so they get only a warning.
_PLACEHOLDERS = (
    r"(?i)^[(\[<]?(na|n/a|#n/a|nan|null|none|nil|undefined|unknown|deleted|removed|not set|\\n|-|\?|-1"
    r"|(0x)?0[0-]{7,})[)\]>]?$"
)
# As in 1.5e+18, Java's 1.5E18 or a long 1500000000000000000.0; but 1e18 may be hexadecimal.
_FLOAT_ID = rf"^(\d[.,]\d+[eE]\+?\d\d?|\d[eE]\+\d\d|\d{{{FLOAT_DIGITS + 1},}}\.0+)$"
_BLANK_DAYS = (date(1, 1, 1), date(1899, 12, 30), date(1900, 1, 1), date(1969, 12, 31), date(1970, 1, 1))


def kind_columns(sample: Sample, layout: Layout) -> tuple[tuple[int, str], ...]:
    """The unused columns that may say what kind of event a row is, each with its name for a flag."""
    found = []
    for at in _unused(sample, layout):
        column = sample.columns[at]
        is_named = _is_named_by(sample.header[at], _KIND_WORDS)
        is_short_list = column.distinct <= {"1", "+1", "-1"} if column.numbers else len(column.distinct) <= 8
        if not column.is_list and (is_named or (is_short_list and any(map(_REMOVAL.match, column.distinct)))):
            found.append((at, str(sample.reference(at))))
    return tuple(found)


def _is_named_by(name: str, vocabulary: frozenset[str]) -> bool:
    """Whether a name has one of these words, and otherwise only words about the event, as `event_type`."""
    words = set(column_names.words(name))
    return bool(words & vocabulary) and words <= vocabulary | _EVENT_WORDS


def _unused(sample: Sample, layout: Layout) -> list[int]:
    used = (
        *layout.ids,
        *layout.time,
        *layout.value_columns.values(),
        *layout.feature_columns,
        *(each.column for each in layout.where),
    )
    return [at for at in range(len(sample.columns)) if at not in used]


class PlausibilityAudit:
    """Checks a log while it is read, and logs each warning once.

    Show it the sample with `see_sample`, then each piece in the log's own order with `see`, and call `look`
    at the end. Kinds of row and ids that are floats are checked throughout, and all else on the first edges,
    which it holds.
    """

    def __init__(self) -> None:
        self._warnings: dict[str, str] = {}  # by subject
        self._kinds: dict[str, dict[str, None]] = {}  # each column's values, in order of appearance
        self._held: list[EdgeBatch] = []
        self._edges = 0
        # The rest comes with the sample.
        self._layout: Layout | None = None
        self._options = ReadOptions()
        self._end_labels = ("the source", "the target")
        self._target_column = self._time_column = "COL"  # as a flag would name them
        self._has_ratings = False

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings.values())

    def see_sample(self, sample: Sample, layout: Layout, options: ReadOptions, name: str) -> None:
        """Check the first rows against the layout that was chosen for them."""
        source, target = layout.ids[:2]
        unused = _unused(sample, layout)
        self._layout = layout
        self._options = options
        self._end_labels = sample.label(source), sample.label(target)
        self._target_column = str(sample.reference(target))
        self._time_column = str(sample.reference(layout.time[0] if layout.time else 0))
        self._has_ratings = any(_holds_ratings(sample.columns[at]) for at in unused)
        for subject, warning in _check_sample(sample, layout, options):
            self._warn(subject, warning)
        for at in unused:
            if layout.count is None and _may_be_count(sample, at):
                _log.info(
                    "%s: %s is not used; if a row stands for that many edges, name it with --count",
                    name,
                    sample.label(at),
                )

    def see(self, piece: Decoded) -> None:
        """Check the next piece's kinds of row and ids, and the edges so far whenever enough have come."""
        self._check_kinds(piece.kinds)
        # A watch goes on past bad rows, so no error will name the filter. Without any edges, none would help.
        reason = piece.bad[0].reason if piece.bad else None
        if isinstance(reason, MissingId) and len(piece.batch) and self._options.command == "watch":
            self._warn("no id", f"if rows that lack an id are no edges, give {reason.flag}")
        before = self._edges
        if "float" not in self._warnings and (found := _float_id(piece.batch, before < _CHECK_AT[-1])):
            self._warn(
                "float",
                f"the id {found} is written as a float, as if rounded by a spreadsheet or a data frame, "
                "which splits some vertices and merges others; export the ids as integers or as text",
            )
        if self._layout and len(piece.batch) and before < _CHECK_AT[-1]:
            self._held.append(rows_of(piece.batch, slice(_CHECK_AT[-1] - before)))
            self._edges += len(self._held[-1])
            if any(before < count <= self._edges for count in _CHECK_AT):
                self.look(is_all=False)

    def look(self, is_all: bool = True) -> None:
        """Check the edges so far. `is_all` says that the log has ended."""
        if self._layout is None or not self._held or self._edges < _FEWEST_EDGES:
            return
        edges = joined(self._held)
        self._held = [edges] if self._edges < _CHECK_AT[-1] else []
        pairs = _NumberedEdges(edges)
        which = "every edge reaches" if is_all else f"the first {len(edges):,} edges all reach"
        if pairs.targets.min() == pairs.targets.max():
            self._warn(
                "constant",
                f"{which} {pairs.name(pairs.targets[0])!r}, and a target can be judged only against others; "
                "check --target",
            )
        elif edges.times is None and self._options.births is None and (end := pairs.sorted_by()):
            self._warn(
                "order",
                f"the rows are sorted by their {end} and have no times, so their order is not one of arrival "
                "and the verdict means little; give times with --time or --births",
            )
        if is_all and self._options.source is None and pairs.sources.min() == pairs.sources.max():
            self._warn(
                "one source", f"every edge comes from {pairs.name(pairs.sources[0])!r}; check --source"
            )
        for subject, warning in (
            *self._check_ends(pairs, self._layout),
            *_check_ids(pairs, self._target_column),
            *_check_times(edges, self._time_column),
        ):
            self._warn(subject, warning)

    def _warn(self, subject: str, warning: str) -> None:
        if subject not in self._warnings:
            self._warnings[subject] = warning
            _log.warning("%s", warning)

    def _check_kinds(self, kinds: dict[str, list[str]]) -> None:
        """Warn once a column that says what kind of event a row is has shown a second value."""
        for label, values in kinds.items():
            known = self._kinds.setdefault(label, {})
            if len(known) <= MOST_KINDS:
                known.update(dict.fromkeys(filter(None, values)))
            if 1 < len(known) <= MOST_KINDS:
                listed = ", ".join(repr(value[:40]) for value in list(known)[:4]) + ", ..." * (len(known) > 4)
                self._warn(
                    f"kinds of {label}",
                    f"the rows are of several kinds, and all count as edges: column {label} has {listed}. "
                    f"Keep one kind with a flag such as {where_flag(f'{label}={next(iter(known))}')}",
                )

    def _check_ends(self, pairs: "_NumberedEdges", layout: Layout) -> Iterator[tuple[str, str]]:
        """Check what was only guessed: the direction, and whether both ends are one kind of vertex."""
        sent = np.bincount(pairs.sources, minlength=len(pairs.ids))
        received = np.bincount(pairs.targets, minlength=len(pairs.ids))
        senders, receivers = np.count_nonzero(sent), np.count_nonzero(received)
        shared = np.count_nonzero(sent * received) / min(senders, receivers)
        source, target = self._end_labels
        seem_reversed = not shared and senders < receivers and sent.max() > 2 * received.max()
        if "direction" in layout.guessed and seem_reversed:
            swapped = f"--source {layout.ids[1] + 1} --target {layout.ids[0] + 1}"
            yield (
                "direction",
                f"the edges may be reversed: {source} has few ids, some very busy, as targets usually "
                f"do. If {target} chooses {source}, give {swapped}",
            )
        if "sides" in layout.guessed and shared > 0.5 and pairs.seem_numbered_apart(self._has_ratings):
            yield (
                "sides",
                f"an id that is in both {source} and {target} names one vertex; if they are numbered "
                "apart, as users and films are, give --bipartite",
            )


def _check_sample(sample: Sample, layout: Layout, options: ReadOptions) -> Iterator[tuple[str, str]]:
    """Check for a time that is not used, an undirected graph, and ids that look wrong."""
    if not (layout.time or options.in_file_order or options.births):
        at = next((at for at in _unused(sample, layout) if _may_be_time(sample, at)), None)
        if at is not None:
            yield (
                "time",
                f"{sample.label(at)} looks like a time ({sample.columns[at].values[0][:40]!r}), but the rows "
                f"are taken in their own order; give --time {at + 1}, or --time none if that order is right",
            )
        elif sample.graph:
            yield (
                "time",
                "a graph keeps its edges by vertex, so their order is not one of arrival and the verdict "
                "means little; give the edges a time attribute, and name it with time=",
            )
    if ("sym" in sample.konect or sample.graph == "undirected") and not options.undirected:
        yield "undirected", "the graph is undirected; with --undirected an edge counts for both of its ends"
    source, target = (sample.columns[at] for at in layout.ids[:2])
    first = (source.cells[0], target.cells[0])
    if layout.numbered and all(cell and number_in(cell) is None for cell in first):
        yield (
            "first",
            f"the first row, {first[0]!r} and {first[1]!r}, is read as an edge, though the other ids are "
            "numbers",
        )
    if packed := _packed_list(target) or _packed_list(source):
        yield (
            "lists",
            f"{packed[:60]!r} looks like several ids, but is read as one; write a row for each, or give "
            "them as lists in JSON or Parquet",
        )


def _holds_ratings(column: Profile) -> bool:
    levels = set(column.numbers)
    return 2 < len(levels) <= 11 and min(levels) >= 0 and max(levels) <= 10


def _may_be_count(sample: Sample, at: int) -> bool:
    column = sample.columns[at]
    is_named = _is_named_by(sample.header[at], _COUNT_WORDS)
    return is_named and column.is_whole and 0 <= min(column.numbers) < max(column.numbers)


def _may_be_time(sample: Sample, at: int) -> bool:
    column = sample.columns[at]
    hint = column_names.time_hint(sample.header[at])
    if not column.values or hint == "never":
        return False
    scales = [choose_scale([value]) for value in column.values[:10]]
    is_dated = all(scale and scale.kind != "number" for scale in scales)
    if is_dated and not column_names.is_attribute(sample.label(at)):
        return True
    if hint and column.is_serial_date:
        return True
    return column.is_clock or (hint == "strong" and bool(column.numbers))


def _float_id(edges: EdgeBatch, thorough: bool) -> str | None:
    """An id that is written as a float, if any is. Unless `thorough`, only where there is a plus sign."""
    for ids in (edges.sources, edges.targets) if len(edges) else ():
        # To match every id of a long log would slow its reading.
        if not isinstance(ids, np.ndarray) and (thorough or b"+" in string_parts(spelled(ids))[1].tobytes()):
            rows = np.flatnonzero(to_flags(pc.match_substring_regex(ids, _FLOAT_ID)))
            if len(rows):
                return str(ids[int(rows[0])].as_py()[:60])
    return None


def _packed_list(column: Profile) -> str | None:
    """The first value that looks like several ids in one cell, such as `a|b` or `[1, 2]`."""
    for value in column.values:
        parts = [part.strip(" '\"") for part in re.split(r"[|;,]", value.strip("[]{}"))]
        if len(parts) > 1 and (value[0] + value[-1] in ("[]", "{}") or column.distinct.issuperset(parts)):
            return value
    return None


class _NumberedEdges:
    """Edges whose `sources` and `targets` are indices into their distinct `ids`."""

    def __init__(self, edges: EdgeBatch) -> None:
        self._edges = edges
        encoded = joined_strings([edges.sources, edges.targets]).dictionary_encode()
        self.ids: Column = encoded.dictionary
        self.sources, self.targets = np.split(to_numbers(encoded.indices, np.int32).astype(np.int64), 2)

    def name(self, vertex: int) -> str:
        return str(self.ids[int(vertex)].as_py()[:60])

    def sorted_by(self) -> str | None:
        """The end by which the rows are sorted, "sources" or "targets", or None.

        A growing graph has rising sources too, so those count only if their targets are sorted or come later.
        """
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


def _check_ids(pairs: _NumberedEdges, column: str) -> Iterator[tuple[str, str]]:
    """Check for one id in two spellings, and for placeholders. `column` names the targets."""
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
    """A warning if a target looks like a stand-in for a missing id, else None."""
    if not re.match(_PLACEHOLDERS, target):
        return None
    return (
        f"the target {target!r} looks like a placeholder for a missing id; if it is one, leave its rows out "
        f"with {where_flag(f'{column}!={target}')}"
    )


def _check_times(edges: EdgeBatch, column: str) -> Iterator[tuple[str, str]]:
    """Check for edges on a day that stands for an unknown time, long before all others."""
    if edges.times is None or edges.scale is None:
        return
    later = edges.times[edges.times > edges.times.min()]
    if not len(later):
        return
    first, second = (edges.scale.moment(int(keys.min())) for keys in (edges.times, later))
    if first and second and first.date() in _BLANK_DAYS and second.year > first.year + 5:
        count = len(edges.times) - len(later)
        value = "0" if edges.scale.kind == "epoch" else "THAT TIME"
        yield (
            "blank time",
            f"{count:,} of the edges are dated {first.date()}, which stands for an unknown time, and are "
            f"taken first; leave them out with {where_flag(f'{column}!={value}')}",
        )
