"""The built-in signals: three questions about each edge's target."""

from pastream._online.signals.audience import Audience
from pastream._online.signals.contract import Signal
from pastream._online.signals.rate import Rate
from pastream._online.signals.share import Share
from pastream._plugins.hooks import hookimpl

DEFAULT_SIGNALS = (Share(), Rate(), Audience())


@hookimpl
def pastream_signals() -> list[type[Signal]]:
    return [type(signal) for signal in DEFAULT_SIGNALS]
