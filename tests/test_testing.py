import json
import sqlite3
import threading
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any

import numpy as np
import pytest
from pydantic import ConfigDict, Field, PrivateAttr, field_validator

import pastream
from pastream import testing
from pastream._plugins.registry import BUILT_IN, Registry
from replay.bench.servers import KafkaStandIn
from tests.online.test_signals import Streaks, Tenths

REQUIRED_OPTIONS = {"beta": ":tau=2", "delta": ":beta=0.5,tau=2", "tau": ":beta=0.5"}
LINES = [f"{number},{number // 2}".encode() for number in range(1, 13)]


def built_in(base):
    offers = Registry().offers(base)
    return [name for name, offer in offers.items() if offer.origin.startswith("built-in")]


def check(component, *arguments, **options):
    getattr(testing, f"check_{component.kind}")(component, *arguments, **options)


def variant(parent, **members):
    """An instance of a subclass of `parent`, which is broken by `members`."""
    return type("Variant", (parent,), {"__module__": __name__, "__doc__": "A variant.", **members})()


def test_every_kind_of_component_has_a_check():
    assert sorted(testing.__all__) == sorted(f"check_{kind}" for kind in BUILT_IN)


@pytest.mark.parametrize(
    ("base", "name"),
    [
        (base, name)
        for base in (
            pastream.Screen,
            pastream.Estimator,
            pastream.Detector,
            pastream.Baseline,
            pastream.Signal,
        )
        for name in built_in(base)
    ],
)
def test_the_built_in_components_conform(base, name):
    check(Registry().create(base, name + REQUIRED_OPTIONS.get(name, "")))


def test_the_file_source_conforms(tmp_path, monkeypatch):
    monkeypatch.setattr("pastream._watch.sources.file._BLOCK_BYTES", 16)
    (tmp_path / "log").write_bytes(b"\n".join(LINES))
    check(Registry().create(pastream.Source, "file"), str(tmp_path / "log"))


def test_the_redis_source_conforms(redis):
    redis.add("edges", [{"source": number, "target": number // 2} for number in range(1, 13)])
    check(Registry().create(pastream.Source, "redis"), redis.address("edges"))


def test_the_kafka_source_conforms():
    with closing(KafkaStandIn()) as broker:
        broker.create("edges", 2)
        broker.add("edges", [(place % 2, line, 1000 + place) for place, line in enumerate(LINES)])
        check(Registry().create(pastream.Source, "kafka"), broker.address("edges"))


def vertices_in(text):
    return [json.loads(line)["vertex"] for line in text.splitlines()]


def test_the_file_and_stdout_sinks_conform(tmp_path, capsys):
    path = tmp_path / "alerts"
    check(Registry().build(pastream.Sink, "file", {"path": path}), lambda: vertices_in(path.read_text()))
    check(Registry().create(pastream.Sink, "stdout"), lambda: vertices_in(capsys.readouterr().out))


def test_the_webhook_sink_conforms(monkeypatch):
    posted = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posted.extend(vertices_in(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/"
            check(Registry().build(pastream.Sink, "webhook", {"url": url}), lambda: posted)
        finally:
            server.shutdown()


class Busiest(pastream.Screen):
    """Sound."""

    name = "busiest"
    k: int = 2

    def select(self, graph):
        return np.argsort(-graph.in_degree)[: self.k]


class Remembering(Busiest):
    _seen: list = PrivateAttr(default_factory=list)

    def select(self, graph):
        self._seen.append(graph.edges)
        return [0]


class Locked(Busiest):
    _lock: Any = PrivateAttr(default_factory=threading.Lock)


class Strict(Busiest):
    k: int = Field(default=2, strict=True)


class Doubling(Busiest):
    k: int = Field(default=2, validate_default=True)

    @field_validator("k")
    @classmethod
    def _double(cls, k):
        return 2 * k


def sort_in_place(self, graph):
    graph.in_degree.sort()


def thaw_and_sort(self, graph):
    targets = graph.targets
    targets.setflags(write=True)
    targets.sort()
    return [0]


def share_a_buffer(self, graph, buffer=[0]):  # noqa: B006
    buffer[0] = graph.vertices - 1
    time.sleep(0.002)  # lets another thread in
    return [min(buffer[0], graph.vertices - 1)]


def decline(self, graph):
    raise pastream.SettingsError("no")


class Plain(pastream.Estimator):
    """Sound."""

    name = "plain"

    def fit(self, likelihood, candidates, top):
        delta = likelihood.delta_null
        return [
            likelihood.fit_at(vertex, likelihood.best_beta(vertex, delta), delta) for vertex in candidates
        ]


class Beta(pastream.Detector):
    """Sound."""

    name = "beta"

    def statistic(self, likelihood, best):
        return best.beta if best else 0.0


class Counts(pastream.Forecaster):
    """Chooses in proportion to one more than the edges received."""

    def __init__(self):
        self.counts = np.zeros(0)

    def observe(self, sources, targets, pools):
        chances = np.zeros(len(targets))
        for row, (target, pool) in enumerate(zip(targets, pools, strict=True)):
            chances[row] = self.step(target, pool)
        return chances

    def step(self, target, pool):
        chance = self.chance(target, pool) if pool else 0.0
        self.learn(target)
        return chance

    def forecast(self, sources, targets, pools):
        return np.array([self.chance(target, pool) for target, pool in zip(targets, pools, strict=True)])

    def chance(self, target, pool):
        return (self.counts[target : target + 1].sum() + 1) / (self.counts.sum() + pool)

    def learn(self, target):
        if target >= len(self.counts):
            self.counts = np.pad(self.counts, (0, target + 1 - len(self.counts)))
        self.counts[target] += 1

    def state(self):
        return {"counts": self.counts}

    def restore(self, state):
        self.counts = state["counts"]


class Generous(Counts):
    def chance(self, target, pool):
        return min(1.0, 1.1 * super().chance(target, pool))


class Peeking(Counts):
    def step(self, target, pool):
        self.learn(target)
        return self.chance(target, pool) if pool else 0.0


class Batched(Counts):
    def observe(self, sources, targets, pools):
        chances = self.forecast(sources, targets, np.maximum(pools, 1))
        super().observe(sources, targets, pools)
        return chances


class Eager(Counts):
    def forecast(self, sources, targets, pools):
        return self.observe(sources, targets, pools)


class Forgetful(Counts):
    def restore(self, state):
        pass


class Hoarding(Counts):
    def state(self):
        return {**super().state(), "history": np.zeros(int(self.counts.sum()), np.int32)}


class Counting(pastream.Baseline):
    """Sound."""

    name = "counting"

    def start(self):
        return Counts()


class Opaque(Counting):
    weigh: Any = abs


def starting(forecaster):
    return variant(Counting, start=lambda self: forecaster())


def since_first(self, edges):
    self.runs = np.append(self.runs, edges.positions[0])[:1]
    return (edges.positions - self.runs[0]) / 1000


def tracking(**members):
    return variant(Tenths, start=lambda _: variant(Streaks, **members))


class Listed(pastream.Source):
    """Sound."""

    name = "listed"

    def read(self, request):
        for start in range(self.start(request.position), len(LINES), 3):
            yield self.chunk(LINES[start : start + 3], start + 3)
        while request.follow:
            yield self.idle()

    def start(self, position):
        return position or 0

    def chunk(self, lines, end):
        return pastream.Chunk(lines, end)

    def idle(self):
        time.sleep(0.001)
        return pastream.Chunk([], len(LINES))


class Consuming(Listed):
    _left: list = PrivateAttr(default_factory=lambda: 9 * LINES)

    def chunk(self, lines, end):
        return pastream.Chunk([self._left.pop()], end)


class Kept(pastream.Sink):
    """Sound."""

    name = "kept"
    _vertices: list = PrivateAttr(default_factory=list)

    def send(self, alert):
        self._vertices.append(alert.vertex)


class OneThread(Kept):
    _database: Any = PrivateAttr()

    def open(self):
        self._database = sqlite3.connect(":memory:")

    def send(self, alert):
        self._database.execute("select 1")


class Unique(Kept):
    def send(self, alert):
        if alert.vertex in self._vertices:
            raise KeyError(alert.id)
        super().send(alert)


def test_the_plugins_that_the_broken_ones_vary_conform():
    for component in (Busiest(), Plain(), Beta(), Counting()):
        check(component)
    check(Listed(), "listed://user:s3cret@queue")
    sink = Kept()
    check(sink, lambda: sink._vertices)


BROKEN = {
    "set name": variant(Busiest, name="a:b"),
    "no docstring": variant(Busiest, __doc__=None),
    "mistyped option": variant(Busiest, model_config=ConfigDict(extra="ignore")),
    "leave frozen": variant(Busiest, model_config=ConfigDict(frozen=False)),
    "not strict": variant(Strict),
    "leave valid values alone": variant(Doubling),
    "cannot be pickled": variant(Locked),
    "using it changes it": variant(Remembering),
    "copy an array": variant(Busiest, select=sort_in_place),
    "changed graph.targets": variant(Busiest, select=thaw_and_sort),
    "two answers": variant(
        Busiest, select=lambda _, graph: np.random.default_rng().choice(graph.vertices, 2)
    ),
    "share no buffer": variant(Busiest, select=share_a_buffer),
    "3 vertices.*returned vertex 3": variant(Busiest, select=lambda _, graph: range(5)),
    "list of vertex numbers": variant(Busiest, select=lambda _, graph: graph.in_degree > 5),
    "on every sample": variant(Busiest, select=decline),
    "likelihood.fit_at": variant(
        Plain, fit=lambda _, lik, __, top: [pastream.Fit(0, 1.0, lik.delta_null, 9.0)]
    ),
    "although that was known": variant(Plain, fit=lambda _, lik, __, top: [lik.fit_at(0, 1.0, 0.0)]),
    "depends on `top`": variant(
        Plain, fit=lambda self, lik, some, top: Plain.fit(self, lik, some[:top], top)
    ),
    "keeps no vertex": variant(Plain, fit=lambda self, lik, some, top: Plain.fit(self, lik, [some[0]], top)),
    "`best` being None": variant(Beta, statistic=lambda _, likelihood, best: best.beta),
    "check the sign": variant(Beta, statistic=lambda *arguments: -Beta.statistic(*arguments)),
    "finite number": variant(Beta, statistic=lambda *_: float("nan")),
    "must start a pastream.Forecaster": starting(dict),
    "sum to 1.": starting(Generous),
    "must not peek": starting(Peeking),
    "how edges are batched": starting(Batched),
    r"forecast\(\) learns": starting(Eager),
    "all state afresh": starting(lambda shared=Counts(): shared),  # noqa: B008
    "after restore": starting(Forgetful),
    "nothing for each edge": starting(Hoarding),
    "survive JSON": variant(Opaque),
    "must start a pastream.Tracker": variant(Tenths, start=lambda _: {}),
    "from the edges up to it": tracking(
        observe=lambda _, edges: np.full(len(edges.targets), len(edges.targets))
    ),
    "its evidence differs": tracking(restore=lambda *_: None, observe=since_first),
    "in nats, not a count": tracking(observe=lambda _, edges: edges.positions),
    "0 or more an edge": tracking(observe=lambda _, edges: np.log(edges.chances + 0.1)),
    "above 128": tracking(state=lambda self: {"runs": self.runs, "more": self.runs.repeat(210)}),
}


@pytest.mark.parametrize("advice", BROKEN)
def test_a_broken_component_is_told_what_to_mend(advice):
    with pytest.raises(AssertionError, match=advice):
        check(BROKEN[advice])


BROKEN_SOURCES = {
    "wrap messages": variant(Listed, chunk=lambda _, lines, end: lines),
    "must be bytes": variant(Listed, chunk=lambda _, lines, end: pastream.Chunk(["a,b"], end)),
    "read no message": variant(Listed, start=lambda *_: len(LINES)),
    "has no position": variant(Listed, chunk=lambda _, lines, end: pastream.Chunk(lines, None)),
    "middle of a line": variant(Listed, chunk=lambda _, lines, end: pastream.Chunk(b"\n".join(lines), end)),
    "what JSON can hold": variant(Listed, chunk=lambda _, lines, end: pastream.Chunk(lines, np.int64(end))),
    "password": variant(Listed, chunk=lambda _, lines, end: pastream.Chunk(lines, "s3cret")),
    "just after its chunk": variant(Listed, start=lambda _, position: position - 1 if position else 0),
    "second reading": variant(Consuming),
    "ended although": variant(Listed, read=lambda self, request: iter([pastream.Chunk(LINES, 1)])),
    "fell silent": variant(Listed, idle=lambda _: time.sleep(1)),
    "did not end": variant(Listed, read=lambda self, request: iter(self.idle, None)),
}


@pytest.mark.parametrize("advice", BROKEN_SOURCES)
def test_a_broken_source_is_told_what_to_mend(advice):
    timeout = {"fell silent": 0.2, "did not end": 0.2}.get(advice, 30)
    with pytest.raises(AssertionError, match=advice):
        check(BROKEN_SOURCES[advice], "listed://user:s3cret@queue", timeout=timeout)


BROKEN_SINKS = {
    "another thread": variant(OneThread),
    "a second time": variant(Unique),
    "its id unchanged": variant(
        Kept, send=lambda self, alert: self._vertices.append(alert.vertex.lstrip("0"))
    ),
}


@pytest.mark.parametrize("advice", BROKEN_SINKS)
def test_a_broken_sink_is_told_what_to_mend(advice):
    with pytest.raises(AssertionError, match=advice):
        check(BROKEN_SINKS[advice], lambda: BROKEN_SINKS[advice]._vertices)


def test_all_faults_are_listed_at_once():
    with pytest.raises(
        AssertionError, match=r"screen 'a b' does not conform:\n- its name.*\n- it has no doc"
    ):
        check(variant(Busiest, name="a b", __doc__=None))


def test_a_class_is_not_taken_for_an_instance():
    with pytest.raises(AssertionError, match="give an instance"):
        testing.check_screen(Busiest)


def test_the_memory_budget_can_be_raised():
    check(starting(Hoarding), bytes_per_vertex=2000)
