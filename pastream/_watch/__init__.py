"""`pastream.watch` and `pastream.status`: alerts on a source of edges, for as long as it runs.

Start at `api.py`, which makes a `Job` of the keywords, and `watcher.py`, whose loop joins the parts:

    sources/ -> reading/ -> graphs/ -> delivery/ -> sinks/

`health/` shows how a watch is doing, and `cluster/` runs a watcher for each of many sources on Dask.
"""
