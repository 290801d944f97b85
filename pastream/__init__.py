"""Find the vertex that takes more than its due in a growing network.

The names listed here, `pastream.plots`, `pastream.river` and `pastream.testing` are the public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pastream import _released_names
from pastream._version import __version__ as __version__

if TYPE_CHECKING:
    from pastream import plots as plots
    from pastream import river as river
    from pastream import testing as testing
    from pastream._base.errors import InputError as InputError
    from pastream._base.errors import PastreamError as PastreamError
    from pastream._base.errors import PluginError as PluginError
    from pastream._base.errors import SettingsError as SettingsError
    from pastream._base.errors import StateError as StateError
    from pastream._detect import detect as detect
    from pastream._engine.engine import Engine as Engine
    from pastream._engine.result import Account as Account
    from pastream._engine.result import Episode as Episode
    from pastream._engine.result import Finding as Finding
    from pastream._engine.result import Result as Result
    from pastream._engine.result import Ring as Ring
    from pastream._engine.result import RowCounts as RowCounts
    from pastream._evaluate.api import evaluate as evaluate
    from pastream._evaluate.result import CatchRate as CatchRate
    from pastream._evaluate.result import Evaluation as Evaluation
    from pastream._evaluate.result import TriedSetting as TriedSetting
    from pastream._graph.edges import EdgeBatch as EdgeBatch
    from pastream._graph.view import GraphView as GraphView
    from pastream._graph.view import Screen as Screen
    from pastream._input.log import EdgeLog as EdgeLog
    from pastream._input.log import read_edges as read_edges
    from pastream._online.alerts import Alert as Alert
    from pastream._online.alerts import Sender as Sender
    from pastream._online.alerts import Standing as Standing
    from pastream._online.baselines.contract import Baseline as Baseline
    from pastream._online.baselines.contract import Forecaster as Forecaster
    from pastream._online.monitor import Monitor as Monitor
    from pastream._online.signals.contract import Signal as Signal
    from pastream._online.signals.contract import SignalEdges as SignalEdges
    from pastream._online.signals.contract import Tracker as Tracker
    from pastream._paper.estimators import Detector as Detector
    from pastream._paper.estimators import Estimator as Estimator
    from pastream._paper.likelihood import Fit as Fit
    from pastream._paper.likelihood import Likelihood as Likelihood
    from pastream._paper.power import Detectability as Detectability
    from pastream._paper.power import PowerResult as PowerResult
    from pastream._paper.power import detectability as detectability
    from pastream._paper.power import power as power
    from pastream._paper.simulation import simulate as simulate
    from pastream._plugins.hooks import hookimpl as hookimpl
    from pastream._times.scale import TimeScale as TimeScale
    from pastream._watch.api import Watch as Watch
    from pastream._watch.api import watch as watch
    from pastream._watch.progress import Progress as Progress
    from pastream._watch.sinks.contract import Sink as Sink
    from pastream._watch.sources.contract import Chunk as Chunk
    from pastream._watch.sources.contract import Request as Request
    from pastream._watch.sources.contract import Source as Source
    from pastream._watch.status import Status as Status
    from pastream._watch.status import status as status

# Imported on first use, so that `pastream --help` does not wait for numba.
_EXPORTS = {
    "_base.errors": "InputError PastreamError PluginError SettingsError StateError",
    "_detect": "detect",
    "_engine.engine": "Engine",
    "_engine.result": "Account Episode Finding Result Ring RowCounts",
    "_evaluate.api": "evaluate",
    "_evaluate.result": "CatchRate Evaluation TriedSetting",
    "_graph.view": "GraphView Screen",
    "_graph.edges": "EdgeBatch",
    "_input.log": "EdgeLog read_edges",
    "_times.scale": "TimeScale",
    "_online.alerts": "Alert Sender Standing",
    "_online.baselines.contract": "Baseline Forecaster",
    "_online.monitor": "Monitor",
    "_online.signals.contract": "Signal SignalEdges Tracker",
    "_paper.estimators": "Detector Estimator",
    "_paper.likelihood": "Fit Likelihood",
    "_paper.power": "Detectability PowerResult detectability power",
    "_paper.simulation": "simulate",
    "_plugins.hooks": "hookimpl",
    "_watch.api": "Watch watch",
    "_watch.progress": "Progress",
    "_watch.sinks.contract": "Sink",
    "_watch.sources.contract": "Chunk Request Source",
    "_watch.status": "Status status",
}
_HOMES = {name: home for home, names in _EXPORTS.items() for name in names.split()}
_SUBMODULES = ("plots", "river", "testing")
__all__ = sorted(_HOMES)

_released_names.register()


if not TYPE_CHECKING:  # Or a type checker would accept any name.

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return import_module(f"pastream.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'pastream' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"pastream.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]
