"""Imported once by the process that the commands are forked from."""

import gc
from importlib import import_module

import pastream

for _module in (
    "pastream._cli.app",
    "pastream._report.live",
    "pastream._report.page",
    "pastream._watch.api",
    "pastream._watch.cluster.supervisor",
    "pastream._watch.sources.kafka.reader",
    "pastream._watch.sources.redis.reader",
    "pastream._watch.sources.kafka.schema_registry",
    "pastream._watch.status",
    "prometheus_client",
    "scipy.sparse.csgraph",
    "scipy.special",
):
    import_module(_module)

_edges = pastream.simulate(vertices=500, m=3, delta=0, beta=1, tau=100, seed=1)
for _model in ("pa", "adaptive"):
    for _ids in (_edges, _edges.astype(str).astype(object) + "x"):
        _monitor = pastream.Monitor(model=_model)
        _monitor.update_many(_ids[:, 0], _ids[:, 1], _edges[:, 0] // 2)
        _monitor.flush()
        _monitor.top()
    _engine = pastream.Engine()
    _engine.update_many(*_edges.T)
    _engine.test(model=_model, replicates=1, workers=1)

gc.freeze()  # Or each fork would copy every page in its first collection.
