"""Run replicates on a Dask cluster. Importing this needs the `dask` extra."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import dask
from dask.utils import parse_timedelta
from distributed import Client
from distributed.comm.addressing import get_address_host_port, parse_address

from pastream._base.errors import PastreamError, SettingsError
from pastream._parallel.futures import in_order
from pastream._parallel.packing import PackedTask, chunks_of, pack
from pastream._version import __version__

_Outcome = TypeVar("_Outcome")
# Enough to share the work evenly and lose little with a worker; each costs the scheduler a millisecond.
_CHUNKS_PER_THREAD = 4
_LEAST_CHUNKS = 32
_POLL_SECONDS = 0.5


def outcomes_from(address: str, task: Callable[[int], _Outcome], total: int) -> Iterator[_Outcome]:
    """Yield `task(0)` ... `task(total - 1)`. The scheduler reruns whatever a lost worker had."""
    packed = pack(task)
    with _cluster(address) as (client, wait_for):
        threads = sum(client.nthreads().values())
        chunks = chunks_of(total, max(_LEAST_CHUNKS, _CHUNKS_PER_THREAD * threads))
        remote_task = _submit(client, PackedTask, packed, __version__)
        for future in client.map(PackedTask.run, [remote_task] * len(chunks), chunks, pure=False):
            yield from wait_for(future)


def results_from(address: str, tasks: Iterable[Callable[[], _Outcome]]) -> Iterator[_Outcome]:
    """Yield the result of each task, in order. Each is taken only a little before its turn."""
    with _cluster(address) as (client, wait_for):
        futures = (_submit(client, PackedTask.call, PackedTask.of(task)) for task in tasks)
        yield from in_order(futures, 2 * max(sum(client.nthreads().values()), 1), wait_for)


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Any, Callable[[Any], Any]]]:
    """A client, and a function that waits for a future. Any failure of the cluster is told in one line."""
    patience = patience_seconds()
    with connect(address, patience) as client:
        try:
            yield client, lambda future: _wait_for(client, future, address, patience)
        except PastreamError:
            raise
        except (Exception, CancelledError) as error:
            reason = " ".join(str(error).split())
            raise PastreamError(
                f"the Dask cluster at {address} failed: {type(error).__name__}: {reason}"
            ) from error


def _submit(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """Large arguments are submitted, not scattered: the scheduler keeps a copy, which outlives any worker."""
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        return client.submit(function, *arguments, pure=False)


def patience_seconds() -> float:
    """How long to wait for a scheduler or a worker: the user's own Dask setting, or else 10 s.

    Dask's default of 30 s would look like a hang.
    """
    chosen = dask.config.get("distributed.comm.timeouts.connect", "10s", config=dask.config.collect())
    return float(parse_timedelta(chosen))


@contextmanager
def connect(address: str, patience: float) -> Iterator[Any]:
    """A client of the scheduler at `address`, which has `patience` seconds to answer."""

    def has_no_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    try:
        _check_address(address)
        client = Client(address, timeout=patience, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise SettingsError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    # A client logs a page of traceback when its scheduler dies, which we report in one line.
    logger = logging.getLogger("distributed.client")
    logger.addFilter(has_no_traceback)
    try:
        with client:
            yield client
    finally:
        logger.removeFilter(has_no_traceback)


def _check_address(address: str) -> None:
    """Raise for a bad address. A client that meets one is left half open, and hangs when it is collected."""
    get_address_host_port(address)
    if parse_address(address)[0] in ("tls", "wss") and not dask.config.get("distributed.comm.tls.ca-file"):
        raise ValueError("Dask's settings under distributed.comm.tls name no certificates")


def _wait_for(client: Any, future: Any, address: str, patience: float) -> Any:
    """The future's result. It fails once the cluster has had no workers for `patience` seconds.

    It does not fail at once, because an adaptive cluster starts its workers when it has tasks.
    """
    last_seen = time.monotonic()
    while True:
        with suppress(TimeoutError):
            return future.result(timeout=_POLL_SECONDS)
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > patience:
            raise SettingsError(
                f"the Dask scheduler at {address} has had no workers for {patience:g} s; "
                f"start one with: dask worker {address}"
            )
