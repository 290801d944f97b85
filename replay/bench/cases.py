"""The timed pieces of work, ours and the peers'. Each returns its best time in seconds."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import pastream


def best(work: Callable[[], object], repeats: int = 5) -> float:
    """The first call only warms up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def simulated(vertices: int) -> Any:
    return pastream.simulate(vertices, 3, 0.1, seed=1)


def write_log(path: str, vertices: int, form: str) -> float:
    """`form` is "integers", "strings", or "ticks": integers, and a tick every 300 edges, with no header."""
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    columns = dict(zip(("source", "target"), simulated(vertices).T, strict=True))
    if form == "strings":
        columns = {
            name: pc.binary_join_element_wise("user", pa.array(ids).cast("string"), "-")
            for name, ids in columns.items()
        }
    if form == "ticks":
        columns["tick"] = np.arange(3 * vertices) // 300 + 1
    csv.write_csv(
        pa.table(columns), path, csv.WriteOptions(include_header=form != "ticks", quoting_style="none")
    )
    return 0.0


def simulate(vertices: int) -> float:
    return best(lambda: simulated(vertices))


def networkit_generator(vertices: int) -> float:
    import networkit

    return best(lambda: networkit.generators.BarabasiAlbertGenerator(3, vertices).generate(), 3)


def statistic(vertices: int) -> float:
    """From a log's running tallies, with nothing else carried over from an earlier test."""
    from pastream._paper.simulation import Model
    from pastream._paper.sums import ScheduleSums, SummedGraph
    from pastream._parallel.replicates import derive_seed

    graph = Model(vertices=vertices, m=3, delta=0.1).draw(derive_seed(1))
    targets = graph.targets.copy()

    def work() -> object:
        sums = ScheduleSums().extend(targets, graph.schedule.born)
        fresh = SummedGraph(graph.schedule, sums, targets, graph.tallies)
        return pastream.Likelihood(fresh).best_fits(np.arange(vertices), 1)

    return best(work, 20)


def naive_statistic(vertices: int) -> float:
    from scipy.optimize import minimize, minimize_scalar

    from tests import naive

    edges = simulated(vertices)
    candidates = pastream.detect(edges, screen=["degree", "ratio"], replicates=0).candidates or []
    rows = edges.tolist()

    def work() -> float:
        observed = naive.choices(rows, 3)

        def loss(point: Any, tau: int) -> Any:
            return -naive.loglik(observed, 3, point[1], point[0], tau)

        null = minimize_scalar(lambda delta: loss((0, delta), 0), bounds=(-2.999, 3)).fun
        limits = [(1e-6, 10), (-2.999, 3)]
        return float(null - min(minimize(loss, [5, 0], int(tau), bounds=limits).fun for tau in candidates))

    return best(work, 1)


def retest(model: str, vertices: int, tie: int, fresh: bool) -> float:
    """Timed edges, `tie` to a second: all of them into a new engine and a test, or 1,000 more and a test."""
    sources, targets = simulated(vertices + 2000).T.copy()
    columns, size = (sources, targets, 1_700_000_000 + np.arange(len(sources)) // tie), 3 * vertices

    def work(engine: pastream.Engine, rows: int) -> pastream.Engine:
        engine.update_many(*(column[engine.edges : engine.edges + rows] for column in columns))
        engine.test(model=model, replicates=0)
        return engine

    if fresh:
        return best(lambda: work(pastream.Engine(), size), 3)
    tested = work(pastream.Engine(), size)
    return best(lambda: work(tested, 1000))


def update_many(model: str, vertices: int) -> float:
    sources, targets = simulated(vertices).T.copy()
    return best(lambda: pastream.Monitor(model=model).update_many(sources, targets))


def update(model: str, vertices: int, as_text: bool) -> float:
    rows = [
        (f"user-{source}", f"user-{target}") if as_text else (source, target)
        for source, target in simulated(vertices).tolist()
    ]

    def work() -> None:
        monitor = pastream.Monitor(model=model)
        for source, target in rows:
            monitor.update(source, target)

    return best(work, 3)


def half_space_trees(vertices: int) -> float:
    from river.anomaly import HalfSpaceTrees

    rows = [
        {"source": source, "target": target} for source, target in (simulated(vertices) / vertices).tolist()
    ]

    def work() -> None:
        trees: Any = HalfSpaceTrees(seed=1)
        for row in rows:
            trees.score_one(row)
            trees.learn_one(row)

    return best(work, 1)


def arrow_read(path: str) -> float:
    from pyarrow import csv

    return best(lambda: sum(map(len, csv.open_csv(path))), 3)


def watch_in_process(path: str) -> float:
    """All of `watch` but the start of Python and the imports, which the peer's figure lacks too."""
    from pastream._cli.app import app

    return best(lambda: app(["watch", path, "--model", "pa"], standalone_mode=False), 3)


def bootstrap(vertices: int, workers: int) -> float:
    from pastream._paper.procedure import Procedure
    from pastream._paper.sums import paper_graph
    from pastream._parallel.replicates import Workers
    from pastream._plugins.registry import Registry

    procedure, graph = Procedure.named(Registry()), paper_graph(vertices, 3)
    return best(lambda: procedure.bootstrap(graph, 0.1, 299, 0, Workers(workers)), 3)
