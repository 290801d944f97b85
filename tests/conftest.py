import gc
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from replay.bench.servers import REDIS_PROGRAM, RedisServer
from tests.cluster import Cluster

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Reference graphs and real logs, which are not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference graphs and real logs are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def cli():
    """Run the command in a process of its own, and check its exit status."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "pastream", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def start_redis(tmp_path_factory):
    """Start a server, with any of its options."""
    if not shutil.which(REDIS_PROGRAM):
        pytest.skip(f"needs {REDIS_PROGRAM}")
    with ExitStack() as servers:

        def begin(password=None, **options):
            options = {name.replace("_", "-"): value for name, value in options.items()}
            server = RedisServer(tmp_path_factory.mktemp("redis"), password, options)
            return servers.enter_context(closing(server))

        yield begin


@pytest.fixture
def redis(start_redis):
    return start_redis()


@pytest.fixture(scope="module")  # An idle cluster takes a tenth of a core.
def dask_cluster(tmp_path_factory):
    """A scheduler at `.address` and two worker processes. After killing one, call `.scale(2)`."""
    with closing(Cluster(tmp_path_factory.mktemp("dask"))) as cluster:
        cluster.scale(2)
        yield cluster


def pytest_collection_finish():
    """The imports leave a million lasting objects, which each full collection would go through."""
    gc.freeze()
