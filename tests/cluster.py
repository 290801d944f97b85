"""A real Dask scheduler and its workers, each a process of its own, on loopback."""

import json
import subprocess
import sys
import time

_LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


def _spawn(module, words, folder, log):
    # In a folder of its own, a worker cannot import the tests, just as on another machine.
    with log.open("ab") as file:
        return subprocess.Popen([sys.executable, "-m", module, *words], cwd=folder, stdout=file, stderr=file)


class Cluster:
    """`address` is the scheduler's. `workers` are their processes: whoever kills one calls `scale`."""

    def __init__(self, folder, launch=_spawn):
        self._folder, self._launch = folder, launch
        self._card = folder / "scheduler.json"
        self.workers = []
        self.scheduler = self._start("scheduler", "--port", "0")

    @property
    def address(self):
        while self.scheduler.poll() is None:
            try:
                self._last_address = json.loads(self._card.read_text())["address"]
                return self._last_address
            except (FileNotFoundError, json.JSONDecodeError):
                time.sleep(0.05)
        raise RuntimeError(f"the scheduler has ended: see {self._folder / 'log'}")

    def scale(self, count):
        """Start workers until `count` are alive, and wait for them to join."""
        from distributed import Client

        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < count:
            self.workers.append(self._start("worker", "--no-nanny", "--nthreads", "1"))
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)

    def restart_scheduler(self):
        """At the same address, after it has been killed. Its workers have ended with it."""
        port = self._last_address.rpartition(":")[2]
        self._card.unlink(missing_ok=True)
        self.scheduler = self._start("scheduler", "--port", port)

    def close(self):
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.wait()

    def _start(self, role, *options):
        words = ["--scheduler-file", self._card, *_LOOPBACK, *options]
        if role == "worker":
            words += ["--local-directory", self._folder]
        return self._launch(f"distributed.cli.dask_{role}", words, self._folder, self._folder / "log")
