"""`--scheduler`: a watcher for each source, or for each of its `--shards`, as tasks on a Dask cluster.

The calling process (`run.py`) keeps the tasks alive (`supervisor.py`) and delivers their alerts. A task
(`task.py`) writes those to an outbox in the state directory, which all processes share.
"""
