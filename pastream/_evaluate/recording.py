"""A log as `watch` reads it, held in memory with its ids numbered."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pastream._base.arrays import Floats, Ints
from pastream._base.columns import Column, joined_strings, take, to_numbers
from pastream._base.errors import InputError
from pastream._base.messages import plural
from pastream._base.units import SECONDS_PER_DAY
from pastream._evaluate.planting import Log
from pastream._graph.edges import EdgeBatch, joined, on_scale
from pastream._input.log import nothing_kept
from pastream._parallel.phases import current_listener
from pastream._times.scale import TimeScale
from pastream._watch.job import Job
from pastream._watch.reading.chunk import DecodedChunk
from pastream._watch.reading.read_ahead import ReadAhead
from pastream._watch.sources.address import resolve

_STRAYS = 1000  # at most one time in so many, at either end, may be far from the rest and not count


@dataclass(frozen=True)
class Recording:
    """The `edges` of a log, and the `history` that comes before them."""

    history: list[EdgeBatch]
    edges: EdgeBatch
    warnings: list[str]

    @classmethod
    def read(cls, job: Job) -> Self:
        source = resolve(job.address, job.plugins)
        history: list[DecodedChunk] = []
        chunks: list[DecodedChunk] = []
        with ReadAhead(source, job, None, current_listener()) as reader:
            while not reader.ended:
                if chunk := reader.take():
                    (history if chunk.point and chunk.point.in_history else chunks).append(chunk)
        batches = [chunk.batch for chunk in chunks if len(chunk.batch)]
        if not batches and any(chunk.filtered for chunk in chunks):
            raise nothing_kept(source.shown, job.read)
        if not batches:
            raise InputError(f"no row of {source.shown} could be read as an edge")
        warnings = []
        if bad := [row for chunk in chunks for row in chunk.bad]:
            warnings.append(
                f"{plural(len(bad), 'row')} could not be read, and watch would leave them out too; "
                f"in the first, {bad[0].reason}"
            )
        past = [chunk.batch for chunk in history if len(chunk.batch)]
        scale = [*past, *batches][0].scale
        return cls(past, joined([on_scale(batch, scale) for batch in batches]), warnings)

    @property
    def ids(self) -> Column:
        """The id of each vertex of `log`. A source and a target of the same id have one number."""
        return self._encoded.dictionary

    @cached_property
    def log(self) -> Log:
        """The edges between numbered vertices. Without times, each row has its number for one."""
        sources, targets = np.split(to_numbers(self._encoded.indices, np.int32), 2)
        times = np.arange(len(sources)) if self.edges.times is None else self.edges.times
        return Log(sources, targets, times, len(self.ids))

    @property
    def scale(self) -> TimeScale | None:
        return None if self.edges.times is None else self.edges.scale or TimeScale()

    def seconds(self, times: Ints) -> Floats | None:
        """Some of its times as seconds, if they are dates."""
        return self.scale.numbers(times) if self.scale and self.scale.kind != "number" else None

    @cached_property
    def days(self) -> float | None:
        """How long it lasts, if it has dates. A few times far from all others, such as 1970, do not count."""
        seconds = self.seconds(self.log.times)
        if seconds is None:
            return None
        low, high = np.quantile(seconds, [1 / _STRAYS, 1 - 1 / _STRAYS], method="nearest")
        near = seconds[(seconds >= low - (high - low)) & (seconds <= high + (high - low))]
        return float(np.ptp(near)) / SECONDS_PER_DAY or None

    def largest_graph(self) -> tuple[str | None, Ints]:
        """The key with the most edges, or None if there are no keys; and the rows of those edges."""
        if self.edges.keys is None:
            return None, np.arange(len(self.edges))
        keys = joined_strings([self.edges.keys]).dictionary_encode()
        codes = to_numbers(keys.indices, np.int32)
        largest = int(np.bincount(codes).argmax())
        return keys.dictionary[largest].as_py(), np.flatnonzero(codes == largest)

    def names(self, vertices: Ints) -> list[str]:
        return list(take(self.ids, vertices).to_pylist())

    @cached_property
    def _encoded(self) -> Column:
        return joined_strings([self.edges.sources, self.edges.targets]).dictionary_encode()
