"""Where alerts go: standard output, files, webhooks and chats. `contract.py` is the interface for plugins.

A sink only sends one alert. Queues, retries and receipts are the work of `delivery/`.
"""

from collections.abc import Iterable
from pathlib import Path

from pydantic import SecretStr

from pastream._plugins.hooks import hookimpl
from pastream._plugins.registry import Registry, listed
from pastream._watch.sinks.contract import Sink
from pastream._watch.sinks.json_lines import FileSink, StdoutSink
from pastream._watch.sinks.notify import NotifySink
from pastream._watch.sinks.webhook import WebhookSink


@hookimpl
def pastream_sinks() -> list[type[Sink]]:
    return [StdoutSink, FileSink, WebhookSink, NotifySink]


def choose_sinks(
    alerts: Path | None,
    webhook: str | None,
    notify: str | Iterable[str] | None,
    others: str | Sink | Iterable[str | Sink] | None,
    registry: Registry,
) -> list[Sink]:
    """The sinks that `--alerts`, `--webhook`, `--notify` and `--sink` ask for, in that order."""
    sinks: list[Sink] = []
    if alerts is not None:
        sinks.append(StdoutSink() if alerts == Path("-") else FileSink(path=alerts))
    if webhook:
        sinks.append(WebhookSink(url=SecretStr(webhook)))
    sinks += [NotifySink(url=SecretStr(url)) for url in listed(notify or ())]
    for sink in registry.create_all(Sink, others):
        if sink not in sinks:
            sinks.append(sink)
    return sinks
