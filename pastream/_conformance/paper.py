"""The conformance checks of screens, estimators and detectors: the parts of the paper's test.

Each check takes the part, and raises a `Fault` that says what to mend.
"""

import math
import pickle
import statistics
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pastream._base.arrays import Ints
from pastream._base.errors import PluginError, SettingsError
from pastream._conformance.checks import Fault, graph_from, irregular_edges, require
from pastream._graph.view import GraphView, Screen, selected
from pastream._paper.estimators import Detector, Estimator, Joint, LikelihoodRatio, NullOnly
from pastream._paper.likelihood import Fit, Likelihood
from pastream._paper.procedure import Procedure
from pastream._paper.screens import TopDegree, TopRatio
from pastream._paper.simulation import simulate

Part: TypeAlias = Screen | Estimator | Detector

_DELTA = 0.5
_TOP = 3
_THREADS = 4


class _Case(NamedTuple):
    """A sample graph on which a part is tried, with δ known or not."""

    description: str
    edges: Ints
    undirected: bool = False
    known_delta: float | None = None

    def graph(self) -> GraphView:
        return graph_from(self.edges, self.undirected)


@cache
def _cases() -> list[_Case]:
    graphs = [
        _Case("a graph with an anomaly", simulate(400, 3, _DELTA, beta=0.5, tau=200, seed=1)),
        _Case("a graph without an anomaly", simulate(400, 3, _DELTA, seed=2)),
        _Case("a tree", simulate(300, 1, _DELTA, seed=3)),
        _Case("a graph of 3 vertices", simulate(3, 2, _DELTA, seed=4)),
        _Case("a log with repeats, new targets and edges between old vertices", irregular_edges(200, 1000)),
        _Case(
            "an undirected log without times, where some sources are -1",
            irregular_edges(200, 600),
            undirected=True,
        ),
    ]
    return [case._replace(known_delta=delta) for delta in (None, _DELTA) for case in graphs]


def _procedure(part: Part, known_delta: float | None) -> Procedure:
    """The paper's test with `part` in its place, and built-ins in the others."""
    estimator = part if isinstance(part, Estimator) else Joint()
    detector = part if isinstance(part, Detector) else LikelihoodRatio()
    return Procedure((TopDegree(k=2), TopRatio(k=2)), estimator, detector, known_delta)


def _answer(part: Part, case: _Case, graph: GraphView | None = None, top: int = _TOP) -> Any:
    """What the part gives for a case: vertices, fits or a statistic, by its kind.

    None if it declines with a `SettingsError`, as an estimator that needs a known δ does.
    """
    graph = graph or case.graph()
    try:
        if isinstance(part, Screen):
            return selected([part], graph).tolist()
        outcome = _procedure(part, case.known_delta).run(graph, top)
    except SettingsError:
        return None
    except PluginError as error:
        advice = ": copy an array before changing it" if "read-only" in str(error) else ""
        raise Fault(f"on {case.description}, {error}{advice}") from error
    return outcome.fits if isinstance(part, Estimator) else outcome.statistic


def _answers(part: Part) -> list[Any]:
    return [_answer(part, case) for case in _cases()]


def _pickled_state(part: Part) -> bytes:
    # Without the class: one defined in a file or a function travels by value.
    try:
        return pickle.dumps(part.__getstate__())
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise Fault(
            f"it cannot be pickled for a cluster's workers ({error}): hold only plain values in it"
        ) from error


def _keeps_no_state(part: Part) -> None:
    before = _pickled_state(part)
    _answers(part)
    require(_pickled_state(part) == before, "using it changes it: keep working values in local variables")


def _answers_some_graph(part: Part) -> None:
    require(
        any(answer is not None for answer in _answers(part)),
        "it raised SettingsError on every sample: give it options that suit a graph of 400 vertices",
    )


def _leaves_the_graph_alone(part: Part) -> None:
    for case in _cases():
        used, fresh = case.graph(), case.graph()
        _answer(part, case, used)
        for name in ("sources", "targets", "born", "in_degree", "expected_degree", "ids", "times"):
            require(
                np.array_equal(getattr(used, name), getattr(fresh, name)),
                f"it changed graph.{name}, which other code relies on: work on a copy",
            )


def _repeats_itself_on_any_thread(part: Part) -> None:
    first = _answers(part)
    require(
        [_answer(part, case) for case in reversed(_cases())] == first[::-1],
        "it gave two answers for one graph: remember nothing between calls, and seed any random "
        "generator inside the call",
    )
    # The graphs are built beforehand, so that the threads spend their time in the plugin.
    cases = _cases() * _THREADS
    graphs = [case.graph() for case in cases]
    with ThreadPoolExecutor(_THREADS) as threads:
        together = list(threads.map(_answer, [part] * len(cases), cases, graphs))
    require(
        together == first * _THREADS,
        "its answers change when the bootstrap's threads call it at once: share no buffer between calls",
    )


def _fits_agree_with_the_likelihood(estimator: Estimator) -> None:
    for case in _cases():
        likelihood = Likelihood(case.graph(), case.known_delta)
        fits: list[Fit] = _answer(estimator, case) or []
        for fit in fits:
            require(
                case.known_delta is None or math.isclose(fit.delta, case.known_delta),
                "it estimated delta although that was known: use likelihood.known_delta unless it is None",
            )
            true = likelihood.fit_at(fit.vertex, fit.beta, fit.delta).statistic
            require(
                math.isclose(fit.statistic, true, rel_tol=1e-6, abs_tol=1e-5),
                f"a fit has the statistic {fit.statistic:.6g} where its beta and delta give {true:.6g}: "
                "build fits with likelihood.fit_at",
            )


def _finds_the_best_whatever_the_top(estimator: Estimator) -> None:
    for case in _cases():
        alone = [fit.statistic for fit in _answer(estimator, case, top=1) or []]
        among_several = [fit.statistic for fit in _answer(estimator, case) or []][:1]
        require(
            len(alone) == len(among_several) and np.allclose(alone, among_several, atol=1e-5),
            "its best fit depends on `top`, which the bootstrap sets to 1: rank the fits before cutting them",
        )


def _works_without_candidates(estimator: Estimator) -> None:
    likelihood = Likelihood(_cases()[0].graph(), _DELTA)
    try:
        _procedure(estimator, _DELTA).fit(likelihood, np.zeros(0, np.int64), _TOP)
    except PluginError as error:
        raise Fault(f"when a screen keeps no vertex, {error}: return an empty list then") from error


def _works_without_a_fit(detector: Detector) -> None:
    try:
        Procedure((TopDegree(),), NullOnly(), detector, _DELTA).run(_cases()[0].graph())
    except PluginError as error:
        raise Fault(f"when nothing was fitted, {error}: allow for `best` being None") from error


def _rises_under_an_anomaly(detector: Detector) -> None:
    def statistic(known_delta: float | None, beta: float, seed: int) -> Any:
        edges = simulate(1000, 3, _DELTA, beta=beta, tau=100, seed=seed)
        return _answer(detector, _Case("a graph", edges, known_delta=known_delta))

    for known_delta in (None, _DELTA):
        blatant = statistic(known_delta, beta=5.0, seed=0)
        ordinary = [statistic(known_delta, beta=0.0, seed=seed) for seed in range(1, 10)]
        require(
            blatant is None or blatant > statistics.median(ordinary),
            "a blatant anomaly does not raise its statistic, and only large values reject: check the sign",
        )


CHECKS = (_keeps_no_state, _answers_some_graph, _leaves_the_graph_alone, _repeats_itself_on_any_thread)
ESTIMATOR_CHECKS = (
    *CHECKS,
    _fits_agree_with_the_likelihood,
    _finds_the_best_whatever_the_top,
    _works_without_candidates,
)
DETECTOR_CHECKS = (*CHECKS, _works_without_a_fit, _rises_under_an_anomaly)
