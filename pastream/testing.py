"""Conformance checks for plugins. Call one from a test, with an instance of your component.

Each raises one `AssertionError` that lists every fault it found, and says what to mend.

>>> import pastream
>>> class Oldest(pastream.Screen):
...     "The first vertex."
...
...     name = "oldest"
...
...     def select(self, graph):
...         return [0]
>>> check_screen(Oldest())
"""

from collections.abc import Callable, Iterable

from pastream._conformance import baselines, paper, signals, streams
from pastream._conformance.checks import COMPONENT_CHECKS, run_checks
from pastream._graph.view import Screen
from pastream._online.baselines.contract import Baseline
from pastream._online.signals.contract import Signal
from pastream._paper.estimators import Detector, Estimator
from pastream._watch.sinks.contract import Sink
from pastream._watch.sources.contract import Source

__all__ = [
    "check_baseline",
    "check_detector",
    "check_estimator",
    "check_screen",
    "check_signal",
    "check_sink",
    "check_source",
]


def check_screen(screen: Screen) -> None:
    """It returns vertices of any graph, the same each time and from any thread, and changes nothing."""
    run_checks(screen, Screen, COMPONENT_CHECKS, paper.CHECKS)


def check_estimator(estimator: Estimator) -> None:
    """As for a screen; and its fits agree with the likelihood, a known δ and `top`."""
    run_checks(estimator, Estimator, COMPONENT_CHECKS, paper.ESTIMATOR_CHECKS)


def check_detector(detector: Detector) -> None:
    """As for a screen; and its statistic is finite without a fit, and rises under an anomaly."""
    run_checks(detector, Detector, COMPONENT_CHECKS, paper.DETECTOR_CHECKS)


def check_baseline(baseline: Baseline, *, bytes_per_vertex: int = 256) -> None:
    """Its chances sum to at most 1, come from the past alone, and survive batching and a restart.

    Its state may grow by `bytes_per_vertex`, and not with the edges.
    """
    run_checks(baseline, Baseline, COMPONENT_CHECKS, baselines.checks(bytes_per_vertex))


def check_signal(signal: Signal, *, bytes_per_vertex: int | None = None) -> None:
    """Its evidence comes from the past alone, survives batching and a restart, and stays low by chance.

    One on accounts also stays low where only a target is unusual.

    Its state may grow by `bytes_per_vertex`, and not with the edges. That is 128, or 384 on accounts.
    """
    if bytes_per_vertex is None:
        bytes_per_vertex = 384 if getattr(signal, "role", None) == "account" else 128
    run_checks(signal, Signal, COMPONENT_CHECKS, signals.checks(bytes_per_vertex))


def check_source(source: Source, address: str, *, timeout: float = 30.0) -> None:
    """It reads `address` the same way twice, resumes from its positions, and ends or follows as asked.

    `address` must hold some messages, best several chunks of them, and get no more during the check.
    One reading may take `timeout` seconds.
    """
    run_checks(source, Source, COMPONENT_CHECKS, streams.source_checks(address, timeout))


def check_sink(sink: Sink, delivered: Callable[[], Iterable[str]]) -> None:
    """It delivers alerts in order from a thread of its own, whatever their ids, and bears a repeat.

    Made-up alerts are really sent, so point the sink at an empty destination for tests. `delivered`
    returns the `vertex` of each alert that has reached it, in order.
    """
    run_checks(sink, Sink, COMPONENT_CHECKS, streams.sink_checks(delivered))
