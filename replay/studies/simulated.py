"""False alerts, delays and several anomalies, on simulated streams."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np

import pastream
from pastream._parallel.replicates import Workers
from replay.studies.streams import Anomaly, arrival_times, catalogue, stream
from replay.tables import Row, judged, show

MODELS = ("pa", "adaptive")
_SEED = 2026
_T, _M, _DELTA, _TAU = 100_000, 3, 0.1, 50_000
_FIVE = [Anomaly(vertex, 0.05, vertex) for vertex in range(_TAU, _TAU + 500, 100)]
_OLD = [Anomaly(1000, 0.05, _TAU)]
# The median delays of the first release's adaptive baseline, which the signals may lengthen by a quarter.
_SHARE_ALONE = {0.5: 17, 0.05: 190, 0.001: 39_837}
_Outcome = TypeVar("_Outcome")


def _each_stream(
    task: Callable[[Any, Any], _Outcome], runs: int, anomalies: Sequence[Anomaly] = (),
    vertices: int = _T, m: int = _M, delta: float = _DELTA,
) -> list[_Outcome]:  # fmt: skip
    setting = [
        _SEED,
        vertices,
        m,
        round(1000 * (m + delta)),
        *(round(1e6 * value) for each in anomalies for value in each),
    ]
    return Workers().map(lambda run: task(*stream(vertices, m, delta, anomalies, [*setting, run])), runs)


def _watcher(model: str, **settings: Any) -> Callable[[Any, Any], list[pastream.Alert]]:
    return lambda sources, targets: pastream.Monitor(model=model, **settings).update_many(sources, targets)


def _rate(flags: Sequence[bool], at_most: float = 1.0, at_least: float = 0.0) -> str:
    rate = float(np.mean(flags))
    return judged(f"{rate:.1%}", at_least <= rate <= at_most)


def _others(alerts: list[pastream.Alert], anomalies: Sequence[Anomaly]) -> bool:
    return bool({alert.vertex for alert in alerts} - {str(each.vertex) for each in anomalies})


def false_alerts(scale: float) -> None:
    runs = max(2, round(1000 * scale))

    def row(vertices: int, m: int, delta: float, **settings: Any) -> Row:
        alerts = (_each_stream(_watcher(model, **settings), runs, (), vertices, m, delta) for model in MODELS)
        label = ", ".join(f"{name} {value:,}" for name, value in settings.items())
        return (
            f"{vertices:,}",
            m,
            f"{delta:g}",
            label,
            *(_rate(list(map(bool, each)), at_most=0.05) for each in alerts),
        )

    def rows() -> Iterator[Row]:
        for m in (1, 3, 8):
            for delta in (-0.8 * m, 0.1, 5.0 * m):
                yield row(10_000, m, delta)
        yield row(10_000, _M, _DELTA, horizon=30_000)
        yield row(_T, _M, _DELTA)

    show(
        f"Null streams with any alert, of {runs} (target: at most 5%)",
        ("vertices", "m", "δ", "setting", *MODELS),
        rows(),
    )


def timed_false_alerts(scale: float) -> None:
    runs, shapes = max(2, round(200 * scale)), (None, "even", "daily", "rush")
    logs: dict[str, Callable[[int], tuple[Any, Any]]] = {
        "m = 1, δ = -0.8": lambda run: stream(10_000, 1, -0.8, (), [_SEED, run]),
        "m = 3, δ = 0.1": lambda run: stream(10_000, 3, 0.1, (), [_SEED, run]),
        "m = 8, δ = 40": lambda run: stream(5000, 8, 40.0, (), [_SEED, run]),
        "50 items, 50,000 users": lambda run: catalogue(50_000, 50, 30_000, 1, 0, True, run),
        "50 items, 1,000 users": lambda run: catalogue(1000, 50, 30_000, 1, 0, True, run),
    }

    def has_alert(label: str, shape: str | None, run: int) -> bool:
        return bool(_timed_alerts(*logs[label](run), shape, run))

    rows = (
        (
            label,
            *(_rate(Workers().map(partial(has_alert, label, shape), runs), at_most=0.05) for shape in shapes),
        )
        for label in logs
    )
    header = "stream", "no times", "even", "daily cycle", "an hour's rush"
    show(f"Null streams with any alert under the defaults, of {runs} (target: at most 5%)", header, rows)


def _timed_alerts(sources: Any, targets: Any, shape: str | None, seed: int) -> list[pastream.Alert]:
    milliseconds = (
        None if shape is None else (1000 * arrival_times(len(targets), shape, seed)).astype(np.int64)
    )
    monitor = pastream.Monitor()
    return monitor.update_many(pastream.EdgeBatch(sources, targets, milliseconds)) + monitor.flush()


def false_alert_rate(scale: float) -> None:
    runs = max(2, round(100 * scale))
    counts = (
        sum(map(len, _each_stream(_watcher(model, false_alerts_per_million=10), runs))) for model in MODELS
    )
    rates = [count / (runs * _T * _M / 1e6) for count in counts]
    row = [judged(f"{rate:.2f}", rate <= 10) for rate in rates]
    show(f"False alerts per million edges, with 10 allowed, over {runs} streams", MODELS, [row])


def bystanders(scale: float) -> None:
    runs = max(2, round(300 * scale))

    def rows() -> Iterator[Row]:
        for tau in (10, 1000, _TAU):
            anomaly = [Anomaly(tau, 2.0, tau)]
            for model in MODELS:
                streams = _each_stream(_watcher(model), runs, anomaly)
                once = [[alert.vertex for alert in alerts].count(str(tau)) == 1 for alerts in streams]
                yield (
                    tau,
                    model,
                    _rate([_others(alerts, anomaly) for alerts in streams], at_most=0.05),
                    _rate(once),
                )

    header = "τ", "baseline", "alerts on others (target: at most 5%)", "exactly one alert on τ"
    show(f"One anomaly of β = 2, {runs} streams", header, rows())


def delays(scale: float) -> None:
    runs = max(2, round(500 * scale))

    def row(
        beta: float, tau: int, model: str, most_delay: float = np.inf, least: float = 0.0, **settings: Any
    ) -> Row:
        watcher = (
            partial(_timed_alerts, shape="even", seed=_SEED)
            if model == "timed"
            else _watcher(model, **settings)
        )
        streams = _each_stream(watcher, runs, [Anomaly(tau, beta, tau)])
        edges = [
            min((alert.edge for alert in alerts if alert.vertex == str(tau)), default=np.inf)
            for alerts in streams
        ]
        delay = float(np.median(np.ceil(np.array(edges) / _M))) - tau
        label = f"{model}, horizon" if settings else model.replace("timed", "adaptive, with times")
        found = _rate(np.isfinite(edges).tolist(), at_least=least)
        return beta, tau, label, judged(f"{delay:,.0f}", delay <= most_delay), found

    def rows() -> Iterator[Row]:
        yield row(0.5, _TAU, "pa", most_delay=20)
        yield row(0.05, _TAU, "pa", most_delay=200)
        yield row(0.001, _TAU, "pa", least=0.8)
        for model, (beta, delay) in product(("adaptive", "timed"), _SHARE_ALONE.items()):
            yield row(beta, _TAU, model, most_delay=1.25 * delay)
        yield row(0.01, 99_000, "pa")
        yield row(0.01, 99_000, "pa", horizon=_T * _M)

    header = "β", "τ", "baseline", "median delay in arrivals", "found by the end"
    show(f"Delay, {runs} streams (targets for pa: 20, 200, and 80% found)", header, rows())


def several(scale: float) -> None:
    runs = max(2, round(200 * scale))

    def rows() -> Iterator[Row]:
        for label, anomalies in (("five at once", _FIVE), ("vertex 1000 from step 50,000", _OLD)):
            wanted = {str(each.vertex) for each in anomalies}
            for model in MODELS:
                streams = _each_stream(_watcher(model), runs, anomalies)
                named = [wanted <= {alert.vertex for alert in alerts} for alerts in streams]
                yield (
                    label,
                    model,
                    _rate(named, at_least=0.95),
                    _rate([_others(alerts, anomalies) for alerts in streams]),
                )

    header = "anomalies of β = 0.05", "baseline", "all named (target: 95%)", "alerts on others"
    show(f"Several anomalies, and a late start, {runs} streams", header, rows())


def model_choice(scale: float) -> None:
    runs = max(2, round(200 * scale))
    cases = {
        "none": [],
        "β = 0.05 at 5,000": [Anomaly(5000, 0.05, 5000)],
        "β = 5 at 10": [Anomaly(10, 5.0, 10)],
        "five of β = 0.5": [Anomaly(vertex, 0.5, vertex) for vertex in (100, 1000, 3000, 5000, 9000)],
    }

    def detect(sources: Any, targets: Any) -> pastream.Result:
        engine = pastream.Engine()
        engine.update_many(sources, targets)
        return engine.test(replicates=99, seed=int(targets.sum()), workers=1)

    def rows() -> Iterator[Row]:
        for label, anomalies in cases.items():
            wanted = {str(each.vertex) for each in anomalies}
            results = _each_stream(detect, runs, anomalies, 10_000)
            flagged = [{each.vertex for each in result.ranking if each.flagged} for result in results]
            chose_pa = _rate([result.model == "pa" for result in results])
            yield (
                label,
                chose_pa,
                _rate([wanted <= each for each in flagged]),
                _rate([bool(each - wanted) for each in flagged]),
            )

    header = "anomalies", "chose pa", "all flagged", "another flagged"
    show(f"detect --model auto on PA graphs of 10,000 vertices, {runs} each", header, rows())


def catalogues(scale: float) -> None:
    grid = list(product((1000, 50_000), (10, 30, 100, 300), (0, 1), (0, 0.4, 0.9)))[
        :: max(1, round(1 / scale))
    ]

    def row(apart: bool) -> Row:
        logs = (
            catalogue(users, items, 20_000, skew, launched, apart, _SEED)
            for users, items, skew, launched in grid
        )
        results = [pastream.detect(pastream.EdgeBatch(*log), replicates=99) for log in logs]
        flagged = [result.flagged_count for result in results]
        chose_pa = _rate([result.model == "pa" for result in results], at_most=0)
        return "apart" if apart else "shared", chose_pa, f"{np.mean(flagged):.1f}", max(flagged)

    header = "ids of users and items", "chose pa", "items flagged, on average", "at most"
    show(
        f"detect on {len(grid)} catalogues of 10 to 300 items, without an anomaly",
        header,
        map(row, (True, False)),
    )
