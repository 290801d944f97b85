"""Date each edge by the birth of its source, from a table of vertices, as citation data come."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from pastream._base.arrays import Ints
from pastream._base.columns import Column, joined_strings, take, to_flags, to_numbers
from pastream._base.errors import InputError
from pastream._graph.edges import EdgeBatch, joined, rows_of
from pastream._input.file_sets import origins_of
from pastream._input.inference import column_names
from pastream._input.inference.messages import describe_scale, list_columns
from pastream._input.inference.sample import Sample, Undecided
from pastream._input.inference.time_column import choose_time, with_companions
from pastream._input.inference.time_format import LaterTimes, with_time
from pastream._input.layout import Layout
from pastream._input.options import ReadOptions
from pastream._input.readers.any_format import Counts, good_rows, pieces_of

_log = logging.getLogger("pastream")


def dated(batches: list[EdgeBatch], path: Path, options: ReadOptions, counts: Counts) -> list[EdgeBatch]:
    """The edges whose source has a time in the table at `path`, with that time.

    The others are added to `counts.undated`.
    """
    births = _read_births(path, options)
    if not batches:
        return []
    sources = joined_strings([batch.sources for batch in batches])
    assert births.times is not None
    # A look-up finds the first of equal ids, which thereby is the earliest.
    order = np.argsort(births.times, kind="stable")
    vertices = take(joined_strings([births.sources]), order)
    keys = births.times[order]
    if repeats := len(vertices) - len(vertices.unique()):
        _log.info("%s: %s rows repeat a vertex, which takes the earliest of its times", path, f"{repeats:,}")
    found = _look_up(sources, vertices)
    _match_without_zeros(found, sources, vertices, path)
    if (found < 0).all():
        raise InputError(
            f"no source has a time in {path}: sources are spelled like {sources[0].as_py()[:40]!r}, "
            f"and its vertices like {vertices[0].as_py()[:40]!r}"
        )
    counts.undated += int(np.count_nonzero(found < 0))
    each = np.split(found, np.cumsum([len(batch) for batch in batches[:-1]], dtype=np.int64))
    return [
        rows_of(replace(batch, times=keys[places], scale=births.scale), np.flatnonzero(places >= 0))
        for batch, places in zip(batches, each, strict=True)
        if (places >= 0).any()
    ]


def _read_births(path: Path, options: ReadOptions) -> EdgeBatch:
    """The table, with its vertices as `sources`."""
    # The flags for columns, delimiter and header describe the edges, not this table.
    shared = ReadOptions(encoding=options.encoding, time_format=options.time_format)
    pieces = pieces_of(origins_of(path), lambda: shared, _births_layout)
    batches = list(good_rows(pieces, Counts(), options.skip_bad_rows))
    if not batches:
        raise InputError(f"{path} gives no vertex a time")
    return joined(batches)


def _births_layout(sample: Sample, options: ReadOptions, name: str, later: LaterTimes) -> Layout:
    """Choose the columns of the vertex and of its time. This is a `ChooseLayout`."""
    columns = [at for at, column in enumerate(sample.columns) if column.values]
    header = sample.header
    if len(columns) > 2 and sample.names and not header[0]:
        del columns[0]  # pandas and R write their row numbers first, without a name.
    timeless = [
        at
        for at in columns
        if not sample.columns[at].is_date and column_names.time_hint(header[at]) in ("", "never")
    ]
    named_ids = [at for at in timeless if column_names.is_vertex_id(header[at])]
    vertex = min(named_ids or timeless, default=None)
    free = [at for at in columns if at != vertex]
    time = free[0] if len(free) == 1 else next((at for at in free if column_names.is_birth(header[at])), None)
    if time is None:
        try:
            time = choose_time(sample, free, options.time_format)
        except Undecided:
            time = None
    if vertex is None or time is None:
        raise InputError(
            f"cannot tell which columns of {name} are the vertex and its time; keep only those two, "
            f"or name them 'id' and 'time'. It has:{list_columns(sample)}"
        )
    time_columns = with_companions(sample, time, free)
    layout = with_time(Layout((vertex,)), sample, time_columns, options.time_format, name, later)
    _log.info(
        "%s: the vertex is %s, and its time is %s (%s)",
        name,
        sample.label(vertex),
        " with ".join(map(sample.label, time_columns)),
        describe_scale(layout),
    )
    return layout


def _look_up(ids: Column, known: Column) -> Ints:
    """Where each id first stands among the known ones, or -1."""
    places = pc.index_in(ids, value_set=known)
    return np.where(to_flags(places.is_valid()), to_numbers(places, np.int32), -1).astype(np.int64)


def _match_without_zeros(found: Ints, sources: Column, vertices: Column, path: Path) -> None:
    """Fill gaps in `found` where one file has lost leading zeros: `0001001` is `1001`."""
    unmatched = np.flatnonzero(found < 0)
    # A vertex that is itself a source is another vertex than its namesake.
    spare = np.flatnonzero(_look_up(vertices, sources.unique()) < 0)
    if len(unmatched) == 0 or len(spare) == 0:
        return
    places = _look_up(_unpadded(take(sources, unmatched)), _unpadded(take(vertices, spare)))
    matched = places >= 0
    found[unmatched[matched]] = spare[places[matched]]
    if matched.any():
        _log.info("%s: the sources of %s edges match only without leading zeros", path, f"{matched.sum():,}")


def _unpadded(ids: Column) -> Column:
    return pc.replace_substring_regex(ids, r"^0+(\d+)$", r"\1")
