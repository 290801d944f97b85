"""Imported once by the process that the commands are forked from."""

from importlib import import_module

import pastream

for _module in (
    "_cli.app",
    "_watch.api",
    "_watch.sources.kafka",
    "_watch.sources.redis",
    "_watch.sources.schema_registry",
):
    import_module(f"pastream.{_module}")

_edges = pastream.simulate(vertices=500, m=3, delta=0, beta=1, tau=100, seed=1)
for _model in ("pa", "adaptive"):
    for _ids in (_edges, _edges.astype(str).astype(object) + "x"):
        _monitor = pastream.Monitor(model=_model)
        _monitor.update_many(_ids[:, 0], _ids[:, 1], _edges[:, 0])
        _monitor.flush()
        _monitor.top()
