"""One graph fed by one source after another: a history first, or a source that replaces the last.

The later source may begin with edges that the earlier one had. So the place keeps `latest`, the time of the
last edge; and `overlap` for as long as edges before that time are passed over.
"""

import logging
import os
import threading
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import astuple, replace
from itertools import chain
from typing import Any

import numpy as np

from pastream._base.errors import StateError
from pastream._graph.edges import EdgeBatch, on_scale, rows_of
from pastream._input.inference.layout_chooser import NoColumnError
from pastream._input.options import ReadOptions
from pastream._times.scale import TimeScale
from pastream._watch.fetch import Fetch, Place
from pastream._watch.log_reading import log_fetches
from pastream._watch.plan import Plan, shown_address
from pastream._watch.sources.contract import DifferentSourceError

_FUTURE_SECONDS = 86_400  # beyond any zone's offset

_log = logging.getLogger("pastream")


def in_succession(
    from_source: Callable[[Place | None], Iterator[Fetch]], name: str, plan: Plan, place: Place | None,
    stop: threading.Event,
) -> Generator[Fetch, None, None]:  # fmt: skip
    latest = place.get("latest") if place else None
    if (place is None and plan.history is not None) or (place and "history" in place):
        for fetch in _history(plan, place and place["history"], stop):
            latest = _latest(fetch.batch, latest)
            assert fetch.place is not None
            place = {"position": None, "history": fetch.place["position"], "latest": latest}
            yield replace(fetch, place=place)
        yield Fetch(place=place, ends_tie=True)
        place = at_new_source({"latest": latest})
        yield Fetch(place=place)
    elif plan.history is not None:
        _log.info("the state has a past already, so --history is not read")
    overlap, passed_over = bool(place and place.get("overlap")), 0
    fetches = from_source(place if place and place["position"] is not None else None)
    while True:
        try:
            for fetch in fetches:
                if overlap and len(fetch.batch):
                    old = _count_before(fetch.batch, latest)
                    overlap, passed_over = old == len(fetch.batch) and fetch.backlog, passed_over + old
                    fetch = replace(
                        fetch, batch=rows_of(fetch.batch, slice(old, None)), filtered=fetch.filtered + old
                    )
                    if old and old == passed_over:
                        _log.warning(
                            "%s begins before the last edge that was learned; edges up to that time are "
                            "passed over",
                            name,
                        )
                latest = _latest(fetch.batch, latest)
                marks = {"latest": latest, "overlap": overlap}
                yield fetch if fetch.place is None else replace(fetch, place=fetch.place | marks)
            return
        except DifferentSourceError:
            if not (plan.new_source and place and place["position"] is not None):
                raise
        _log.warning("%s is a new source, so it is read from its start", name)
        place, overlap, fetches = None, True, from_source(None)


def at_new_source(place: Place | None) -> Place:
    return {"position": None, "latest": place and place.get("latest"), "overlap": True}


def _history(plan: Plan, position: dict[str, Any] | None, stop: threading.Event) -> Iterator[Fetch]:
    if plan.history is None:
        raise StateError(f"{plan.state} was saved in the middle of --history; give that log again")
    name = shown_address(os.fspath(plan.history) if isinstance(plan.history, os.PathLike) else plan.history)
    kept = {"skip_bad_rows", "key", "bipartite", "undirected", "command"}
    bare = ReadOptions(**{option: getattr(plan.read, option) for option in kept})
    flags = ReadOptions() if isinstance(plan.history, EdgeBatch) else plan.read
    fetches = log_fetches(plan.history, name, replace(plan, read=flags, speed=None), position, stop)
    try:
        first = next(fetches)
    except NoColumnError as error:
        _log.warning("%s, so it is read without the flags for columns", str(error).partition(". It has:")[0])
        fetches = log_fetches(plan.history, name, replace(plan, read=bare, speed=None), position, stop)
        first = next(fetches)
    yield from chain([first], fetches)
    _log.info("learned from %s, without alerts", name)


def _latest(batch: EdgeBatch, before: list[Any] | None) -> list[Any] | None:
    """A key with its scale. A time in the future is a mistake, which must not hide all that follows."""
    if batch.times is None or batch.scale is None or not len(batch):
        return before
    times = batch.times[-1:]
    if batch.scale.kind != "number" and batch.scale.numbers(times)[0] > (
        limit := time.time() + _FUTURE_SECONDS
    ):
        times = batch.times[batch.scale.numbers(batch.times) <= limit]
    return [int(times[-1]), *astuple(batch.scale)] if len(times) else before


def _count_before(batch: EdgeBatch, latest: list[Any] | None) -> int:
    """The edges at its start that are older than `latest`."""
    times = None if latest is None else on_scale(batch, TimeScale(*latest[1:])).times
    if latest is None or times is None:
        return 0
    return int(np.append(times >= latest[0], True).argmax())
