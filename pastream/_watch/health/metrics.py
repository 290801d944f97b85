"""Serve a watcher's progress to Prometheus."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pastream._base.errors import SettingsError
from pastream._watch.health.page import host_and_port
from pastream._watch.health.troubles import SUBJECTS, troubles_of
from pastream._watch.progress import Progress

_COUNTERS = {
    "edges": "Edges read.",
    "self_loops": "Edges from a vertex to itself.",
    "late_edges": "Edges older than one read before them.",
    "rejected": "Messages that could not be read.",
    "undated": "Rows left out for having no time.",
    "filtered": "Rows left out by a filter.",
    "gaps": "Times that the source had lost messages before they were read.",
    "alerts": "Alerts raised.",
    "account_alerts": "Alerts on accounts, among those raised.",
    "ring_alerts": "Alerts on rings, among those raised.",
}


class _Collector:
    """Turns the progress into Prometheus metrics whenever they are asked for."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        progress = self._progress
        troubles = troubles_of(progress)
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"pastream_{name}", meaning, getattr(progress, name))
        yield CounterMetricFamily(
            "pastream_set_aside_alerts", "Alerts that a sink refused for good.", progress.set_aside
        )
        by_subject = GaugeMetricFamily("pastream_trouble", "1 while this is in trouble.", labels=["subject"])
        for subject in dict.fromkeys([*SUBJECTS, *troubles]):
            by_subject.add_metric([subject], float(subject in troubles))
        yield by_subject
        for name, meaning, value in (
            ("healthy", "0 while there is any trouble.", not troubles),
            ("vertices", "Vertices in all graphs.", progress.vertices),
            ("graphs", "Graphs watched.", progress.graphs),
            ("source_up", "0 while a source is unreachable, missing or silent.", progress.source_up),
            ("undelivered_alerts", "Alerts that wait for a sink.", progress.undelivered),
            ("last_row_timestamp_seconds", "When this run last read a row.", progress.last_row_at),
            ("checkpoint_timestamp_seconds", "When state was last saved.", progress.saved_at),
        ):
            yield GaugeMetricFamily(f"pastream_{name}", meaning, float(value))


@contextmanager
def serve_metrics(address: str, progress: Progress) -> Iterator[None]:
    """Listen on `PORT`, which is on loopback, or on `HOST:PORT`."""
    try:
        from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
    except ModuleNotFoundError as error:
        raise SettingsError(f"--metrics needs the package prometheus-client: {error}") from None
    host, port = host_and_port(address, "--metrics")
    registry = CollectorRegistry()
    registry.register(_Collector(progress))
    ProcessCollector(registry=registry)
    try:
        server, _ = start_http_server(port, host.strip("[]"), registry)
    except OSError as error:
        raise SettingsError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
    try:
        logging.getLogger("pastream").info("metrics are at http://%s:%d/metrics", host, server.server_port)
        yield
    finally:
        server.shutdown()
        server.server_close()
