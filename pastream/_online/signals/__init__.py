"""Signals: the questions that are asked of each edge's target, or of its sender.

To offer a new built-in, import it here.
"""

from pastream._online.signals.audience import Audience as Audience
from pastream._online.signals.built_in import BuiltInSignal
from pastream._online.signals.feature import Feature as Feature
from pastream._online.signals.lockstep import Lockstep as Lockstep
from pastream._online.signals.pace import Pace as Pace
from pastream._online.signals.rate import Rate as Rate
from pastream._online.signals.share import Share as Share
from pastream._plugins.hooks import hookimpl

DEFAULT_SIGNALS = (Share(), Rate(), Audience())
ACCOUNT_SIGNALS = (Pace(), Lockstep())


@hookimpl
def pastream_signals() -> list[type[BuiltInSignal]]:
    others = [each for each in BuiltInSignal.__subclasses__() if each not in map(type, DEFAULT_SIGNALS)]
    return [*map(type, DEFAULT_SIGNALS), *others]
