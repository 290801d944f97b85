"""The public hooks. Each returns classes, and is called when components are chosen, never per edge."""

from collections.abc import Iterable

import pluggy

hookimpl = pluggy.HookimplMarker("pastream")
_hookspec = pluggy.HookspecMarker("pastream")


@_hookspec
def pastream_screens() -> Iterable[type] | None:
    """Return subclasses of `pastream.Screen`."""


@_hookspec
def pastream_estimators() -> Iterable[type] | None:
    """Return subclasses of `pastream.Estimator`."""


@_hookspec
def pastream_detectors() -> Iterable[type] | None:
    """Return subclasses of `pastream.Detector`."""


@_hookspec
def pastream_baselines() -> Iterable[type] | None:
    """Return subclasses of `pastream.Baseline`."""


@_hookspec
def pastream_signals() -> Iterable[type] | None:
    """Return subclasses of `pastream.Signal`."""


@_hookspec
def pastream_sources() -> Iterable[type] | None:
    """Return subclasses of `pastream.Source`."""


@_hookspec
def pastream_sinks() -> Iterable[type] | None:
    """Return subclasses of `pastream.Sink`."""
