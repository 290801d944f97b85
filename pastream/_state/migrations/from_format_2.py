"""From format 2 to format 3, which is laid out as the components declare it, with a row for every vertex."""

import numpy as np

from pastream._base.arrays import Records
from pastream._state.migrations.step import Step, recast
from pastream._state.packing import Packer
from pastream._state.snapshot import Snapshot, require


def _one_record(**fields: int) -> Records:
    return np.array([tuple(fields.values())], [(name, "<i8") for name in fields])


def _padded(rows: Records, vertices: int) -> Records:
    """A table that started late, or waits for edges, lacks the rows of the latest vertices."""
    require(rows.ndim == 1 and len(rows) <= vertices, "a table has more vertices than have ids")
    return np.concatenate([rows, np.zeros(vertices - len(rows), rows.dtype)])


def _some_vertices(**tables: Records) -> Snapshot:
    return Snapshot({}, {"count": np.array([len(tables["episodes"])], np.int64), **tables})


def _intake(owner: Snapshot) -> int:
    """Returns the count of vertices."""
    intake = owner.part("intake")
    meta, held = intake.meta, intake.take("ties")
    intake.arrays["counts"] = _one_record(taken=meta.pop("taken"), self_loops=meta.pop("self_loops"))
    meta.setdefault("bipartite", False)
    ties = Snapshot({"late": meta.pop("late")}, {"order": held.arrays.pop("order")})
    intake.add(ties=ties.add(held=held) if held.meta else ties)
    intake.add(orientation=Snapshot({"newcomer": meta.pop("newcomer")}))
    if "graph" in owner.meta:  # Format 1 also saved what follows from the edges, and times that were none.
        graph, kept = (
            owner.part("graph"),
            ("sources", "targets", "times") if meta["scale"] else ("sources", "targets"),
        )
        graph.arrays = {name: array for name, array in graph.arrays.items() if name in kept}
    return len(intake.part("ids").arrays["keys"])


def _alerter(alerter: Snapshot) -> None:
    vertices, meta = _intake(alerter), alerter.meta
    meta["alert_count"] = meta.pop("alerts")
    alerter.add(recent_alerts=Snapshot({"alerts": alerter.part("recent").meta.pop("alerts")}))
    if "looks" in meta:  # the paper's test
        alerter.arrays["births"] = _padded(alerter.arrays["births"], vertices)
        return
    meta["has_alarm"] = meta.pop("asking")
    alerter.arrays["timeline"] = alerter.take("timeline").arrays["marks"]
    test = alerter.take("judge")
    counts = _one_record(
        vertices=meta.pop("known"), pool=meta.pop("pool"), position=test.meta.pop("position", 0)
    )
    signals = _calibrated(test, vertices) if "thresholds" in test.meta else 0
    if not signals:
        test.add(alarmed=_some_vertices(episodes=test.arrays.pop("episodes")))
        test.arrays["vertices"] = _padded(test.arrays["vertices"], vertices)
    pool = Snapshot({}, {"counts": counts})
    alerter.add(pipeline=Snapshot().add(pool=pool, forecaster=alerter.take("forecaster"), test=test))
    waiting = alerter.part("waiting")
    for place in waiting.meta:
        _complete(waiting.part(place).arrays, signals)


def _complete(columns: dict[str, Records], signals: int) -> None:
    """An edge that came alone waited for the screens without the columns that it no longer needed."""
    rows = len(columns["targets"])
    columns.setdefault("chances", np.zeros(rows))
    columns.setdefault("mean_weights", np.zeros(rows))
    if signals:
        reading = [
            ("evidence", "<f4"),
            ("received", "<u4"),
            ("start", "<i8"),
            ("expected", "<f4"),
            ("traits", "<u4"),
        ]
        columns.setdefault("readings", np.zeros((rows, signals), reading))


def _calibrated(test: Snapshot, vertices: int) -> int:
    """Returns the count of signals."""
    test.meta["alarm"] = test.meta.pop("case")
    del test.meta["alerted"]
    test.arrays["retries"] = _padded(test.arrays["retries"], vertices)
    signals = test.part("signals")
    for name in signals.meta:
        signal = signals.part(name)
        signal.arrays["vertices"] = _padded(signal.arrays["vertices"], vertices)
    thresholds = test.part("thresholds")
    if "departed" in thresholds.meta:
        thresholds.add(forgotten=thresholds.take("departed"))
    arrays = thresholds.arrays
    arrays["totals"] = recast(arrays["totals"], ("suspects",))
    arrays["targets"] = _padded(arrays["targets"], vertices)
    thresholds.add(suspects=_some_vertices(episodes=arrays.pop("suspects"), peaks=arrays.pop("peaks")))
    return len(arrays["signals"])


def _engine(engine: Snapshot) -> None:
    _intake(engine)


def _watch(watch: Snapshot) -> None:
    """Each graph is a part of its own, or is packed with the others."""
    graphs, old, new = watch.part("graphs"), Packer(), Packer()
    old.restore(graphs.take("layouts"))
    sizes, packed, pieces, start = graphs.arrays["marks"]["size"], graphs.arrays["packed"].data, [], 0
    for number, size in enumerate(sizes.tolist()):
        graph = old.unpack(bytes(packed[start : start + size])) if size else graphs.part(str(number))
        _alerter(graph)
        if size:
            pieces.append(new.pack(graph))
            sizes[number] = len(pieces[-1])
        start += size
    graphs.arrays["packed"] = np.frombuffer(b"".join(pieces), np.uint8)
    graphs.add(layouts=new.snapshot())


STEP = Step({"engine": _engine, "monitor": _alerter, "watch": _watch})
