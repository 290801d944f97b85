"""Run checks and report all that fail; those that hold for every kind of component; and sample logs."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from pastream._base.arrays import Ints, Records
from pastream._base.errors import SettingsError
from pastream._engine.stored_log import StoredLog
from pastream._graph.edges import EdgeBatch
from pastream._graph.features import FeatureColumns, FeatureValues
from pastream._graph.ids.columns import spelled_column
from pastream._paper.sums import SummedGraph
from pastream._plugins.component import Component, describe, title
from pastream._times.scale import TimeScale

_FIRST_TIME, _SECONDS = 1_700_000_000, TimeScale("epoch", 9)
Check: TypeAlias = Callable[[Any], None]


class Fault(Exception):
    """What is wrong with a component, and how to mend it."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise Fault(message)


def require_bounded(growth: int, vertices: int, edges: int, budget: int) -> None:
    require(
        growth <= budget * vertices,
        f"over {edges:,} edges among {vertices:,} vertices its state grew by {growth / vertices:,.0f} bytes "
        f"a vertex, above {budget}: keep a fixed amount for each vertex, and nothing for each edge",
    )


def run_checks(component: object, base: type[Component], *groups: Iterable[Check]) -> None:
    if not isinstance(component, base):
        raise AssertionError(f"give an instance of a subclass of pastream.{base.__name__}, not {component!r}")
    faults: dict[str, Exception] = {}
    for group in groups:
        for check in group:
            try:
                check(component)
            except Exception as error:
                message = str(error) if isinstance(error, Fault) else f"{type(error).__name__}: {error}"
                faults.setdefault(message, error)
    if faults:
        listed = "".join(f"\n- {message}" for message in faults)
        # Chained, so that the traceback shows where the plugin raised.
        raise AssertionError(f"{title(component)} does not conform:{listed}") from next(iter(faults.values()))


def _has_a_name(component: Component) -> None:
    name = getattr(type(component), "name", None)
    # A source's name is the scheme of an address.
    pattern = r"[a-zA-Z][\w+.-]*" if component.kind == "source" else r"\w[\w+.-]*"
    require(
        isinstance(name, str) and re.fullmatch(pattern, name),
        f'its name is {name!r}: set name = "..." on the class, in letters, digits and hyphens',
    )


def _has_a_summary(component: Component) -> None:
    require(type(component).__doc__, "it has no docstring: `pastream plugins` shows the first line of one")


def _has_closed_options(component: Component) -> None:
    config = component.model_config
    require(config.get("extra") == "forbid", 'a mistyped option would be ignored: leave extra="forbid"')
    require(config.get("frozen"), "its options can change after they were recorded: leave frozen=True")


def _takes_options_as_text(component: Component) -> None:
    options = {name: getattr(component, name) for name in type(component).model_fields}
    spelled = {
        name: str(value) if isinstance(value, int | float) else value for name, value in options.items()
    }
    try:
        rebuilt = type(component)(**spelled)
    except (SettingsError, TypeError) as error:
        raise Fault(
            f"it cannot be built from its options as the command line gives them ({error}): "
            "declare them as fields that are not strict, and write no __init__"
        ) from error
    require(
        rebuilt.model_dump() == component.model_dump(),
        "built again from its own options, it has other options: a validator must leave valid values alone",
    )


def has_options_that_can_be_saved(component: Component) -> None:
    advice = "its options do not survive JSON, as saved state needs: use numbers, text and lists of them"
    try:
        rebuilt = type(component)(**json.loads(json.dumps(describe(component)["options"])))
    except SettingsError as error:
        raise Fault(advice) from error
    require(rebuilt.model_dump() == component.model_dump(), advice)


COMPONENT_CHECKS = (_has_a_name, _has_a_summary, _has_closed_options, _takes_options_as_text)


def irregular_edges(vertices: int, edges: int) -> Ints:
    """A log unlike the paper's graphs: it has repeats, edges between old vertices, and new targets."""
    reach = np.linspace(2, vertices, edges)[:, None]
    ends = (reach * np.random.default_rng(0).random((edges, 2)) ** [0.5, 2]).astype(np.int64)
    return ends.compress(ends[:, 0] != ends[:, 1], axis=0)


class _AnyFeature(FeatureColumns):
    """Gives its one column for whichever feature a plugin asks for."""

    def __getitem__(self, name: str) -> Records:
        return super().__getitem__("any")


def graph_from(edges: Ints, undirected: bool = False) -> SummedGraph:
    """A graph of these edges that shares no array with another, so that a plugin can damage only this one.

    Its ids are text. Its edges come a minute apart, or without times if it is undirected. Any feature
    is a random digit from 1 to 5, or is missing.
    """
    log = StoredLog(undirected)
    sources, targets = (spelled_column([b"v%d" % vertex for vertex in end]) for end in edges.T.tolist())
    batch = EdgeBatch(sources, targets)
    if not undirected:
        batch = replace(batch, times=(_FIRST_TIME + 60 * np.arange(len(edges))) * 10**9, scale=_SECONDS)
    log.push(batch)
    log.accept(log.intake.flush())
    graph, values = log.summed(), FeatureValues(["any"])
    digits = np.random.default_rng(0).choice(list("12345-"), graph.edges)
    features = _AnyFeature(values, values.code_columns({"any": digits}, graph.edges))
    return SummedGraph(replace(graph.schedule, features=features), graph.sums, graph.targets, graph.tallies)
