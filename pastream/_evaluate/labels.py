"""Ids that are known to be abusive, and how alerts compare with them."""

from collections import defaultdict
from statistics import median
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from pastream._base.columns import from_strings
from pastream._base.errors import InputError, SettingsError
from pastream._base.messages import plural
from pastream._evaluate.label_table import LabelRow
from pastream._evaluate.recording import Recording
from pastream._evaluate.replay import Raised
from pastream._times.bounds import bound
from pastream._times.scale import LARGEST_KEY
from pastream._times.values import key_of


class _Label(NamedTuple):
    """An id of the log, and the keys of the times between which an alert on it is right."""

    vertex: str
    since: int
    until: int
    began: int  # its `since` if it has one, and else the time of its first edge


class Score(NamedTuple):
    """The fields of `TriedSetting` that need labels."""

    precision: float | None
    recall: float
    delay_seconds: float | None
    missed: list[str]


class Labels:
    """The labels that concern a recording. `unmatched` has the ids of the others, which count for nothing."""

    def __init__(
        self, rows: list[LabelRow], name: str, recording: Recording, time_format: str | None
    ) -> None:
        self._recording = recording
        self._labels: list[_Label] = []
        self.unmatched: list[str] = []
        self.warnings: list[str] = []
        log = recording.log
        ids = from_strings([row.vertex for row in rows]).cast(recording.ids.type)
        vertices = pc.index_in(ids, value_set=recording.ids).to_pylist()
        first_times = np.full(log.vertices, LARGEST_KEY)
        for ends in (log.sources, log.targets):
            np.minimum.at(first_times, ends, log.times)
        first, last = int(log.times.min()), int(log.times.max())
        outside = []
        for row, vertex in zip(rows, vertices, strict=True):
            since, until = _period(row, name, recording, time_format)
            if vertex is None:
                self.unmatched.append(row.vertex)
            elif since > last or until < first:
                outside.append(row.vertex)
            else:
                began = max(since, first) if row.since else int(first_times[vertex])
                self._labels.append(_Label(row.vertex, since, until, began))
        example = f"the log's ids are like {recording.names(log.targets[:1])[0][:40]!r}"
        if not self._labels and not outside:
            raise InputError(
                f"no label in {name} matches an id: they are like {rows[0].vertex!r}, and {example}"
            )
        if not self._labels:
            raise InputError(f"every label in {name} that matches an id is for a period outside the log")
        for left_out, reason in (
            (self.unmatched, "whose id is not in"),
            (outside, "whose period is outside"),
        ):
            if left_out:
                self.warnings.append(
                    f"left out {plural(len(left_out), 'label')} in {name} {reason} the log, "
                    f"such as {left_out[0]!r}"
                )
        self.unmatched += outside
        is_target = np.bincount(log.targets, minlength=log.vertices) > 0
        self.only_senders = sum(vertex is not None and not is_target[vertex] for vertex in vertices)
        """How many of the labelled ids never receive an edge."""

    def __len__(self) -> int:
        return len(self._labels)

    def score(self, alerts: list[Raised]) -> Score:
        """An alert is right if it names a labelled id within the label's period."""
        scale = self._recording.scale
        by_vertex = defaultdict(list)
        for label in self._labels:
            by_vertex[label.vertex].append(label)
        first_alerts: dict[_Label, int] = {}
        right = 0
        for alert in alerts:
            time = key_of(alert.time, scale) if scale and alert.time else 0
            labels = [label for vertex in alert.named for label in by_vertex.get(vertex, ())]
            labels = [label for label in labels if label.since <= time <= label.until]
            right += bool(labels)
            for label in labels:
                first_alerts.setdefault(label, time)
        spans = np.array([(label.began, time) for label, time in first_alerts.items()], np.int64)
        seconds = self._recording.seconds(spans.ravel())
        return Score(
            precision=right / len(alerts) if alerts else None,
            recall=sum(label in first_alerts for label in self._labels) / len(self),
            delay_seconds=None if seconds is None or not right else median(seconds[1::2] - seconds[::2]),
            missed=[label.vertex for label in self._labels if label not in first_alerts],
        )


def _period(row: LabelRow, name: str, recording: Recording, time_format: str | None) -> tuple[int, int]:
    """The first and the last key of a label's period."""
    if recording.scale is None and (row.since or row.until):
        raise InputError(f"{name} gives periods, but the log has no times; --time names their column")
    try:
        since = bound(row.since, recording.scale, "since", time_format) if row.since else -LARGEST_KEY
        until = bound(row.until, recording.scale, "until", time_format) if row.until else LARGEST_KEY
    except SettingsError as error:
        raise InputError(f"{name}, for {row.vertex!r}: {str(error).removeprefix('--')}") from None
    if since > until:
        raise InputError(f"{name}, for {row.vertex!r}: since {row.since!r} is after until {row.until!r}")
    return since, until
