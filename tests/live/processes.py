"""Run the command in real processes, forked from one that has already paid for the imports."""

import json
import multiprocessing
import os
import resource
import runpy
import signal
import sys
import time
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["pytest", "tests.live.warm_up"])
PATIENCE = 180  # seconds: enough to compile on a busy machine


def wait_until(condition, explain=str):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"the condition never came true\n{explain()}"
        time.sleep(0.005)
    return value


def json_lines(path):
    lines = Path(path).read_text().split("\n")[:-1] if Path(path).exists() else []
    return [json.loads(line) for line in lines]


class Command:
    """`stdin` is a path, `largest_file` stands in for a full disk, and `constants` shorten timeouts.

    The modules in `without` cannot be imported.
    """

    def __init__(self, folder, number, arguments, cwd=None, **options):
        self._out, self._err = (folder / f".{name}-{number}" for name in ("out", "err"))
        self._out.touch()
        self._err.touch()
        words = [str(argument) for argument in arguments]
        self._process = _CONTEXT.Process(
            target=_main, args=(words, cwd or folder, self._out, self._err), kwargs=options, daemon=True
        )
        self._process.start()

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    @property
    def alerts(self):
        return json_lines(self._out)

    def is_alive(self):
        return self._process.is_alive()

    def wait_until(self, condition):
        def check():
            alive = self.is_alive()
            value = condition()
            assert value or alive, self.stderr
            return value

        return wait_until(check, lambda: self.stderr)

    def wait_for(self, text):
        self.wait_until(lambda: text in self.stderr)

    @contextmanager
    def paused(self):
        os.kill(self._process.pid, signal.SIGSTOP)
        yield
        os.kill(self._process.pid, signal.SIGCONT)

    def finish(self, status=0):
        self._process.join(PATIENCE)
        assert "Traceback" not in self.stderr, self.stderr
        assert self._process.exitcode == status, self.stderr
        return self

    def stop(self, status=0, number=signal.SIGTERM):
        os.kill(self._process.pid, number)
        return self.finish(status)

    def end(self, number):
        """Send a signal, and return the exit status."""
        if self.is_alive():
            os.kill(self._process.pid, number)
        self._process.join(PATIENCE)
        return self.kill()

    def kill(self):
        """Return the exit status, which is -9 unless the process had ended by itself."""
        self._process.kill()
        self._process.join()
        return self._process.exitcode


class Forked:
    """Like `subprocess.Popen` of `python -m module`, for a module that would be slow to load pastream."""

    def __init__(self, module, words, folder, log):
        self._process = _CONTEXT.Process(target=_run_module, args=(module, words, folder, log), daemon=True)
        self._process.start()
        self.pid, self.kill, self.wait = self._process.pid, self._process.kill, self._process.join

    def poll(self):
        return self._process.exitcode


def _run_module(module, words, folder, log):
    os.chdir(folder)
    for descriptor in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), descriptor)
    sys.argv = [module, *map(str, words)]
    runpy.run_module(module, run_name="__main__")


def _main(words, folder, out, err, stdin=os.devnull, env=(), largest_file=None, constants=(), without=()):
    from pastream._cli.app import main

    sys.modules.update(dict.fromkeys(without))
    os.chdir(folder)
    # A developer's own settings, such as a webhook, must not receive the tests' alerts.
    for name in [name for name in os.environ if name.startswith("PASTREAM_")]:
        del os.environ[name]
    os.environ.update(env)
    for descriptor, path in enumerate((stdin, out, err)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND if descriptor else os.O_RDONLY), descriptor)
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    for name, value in dict(constants).items():
        module, _, attribute = name.rpartition(".")
        assert hasattr(import_module(module), attribute)
        setattr(sys.modules[module], attribute, value)
    sys.argv = ["pastream", *words]
    main()
