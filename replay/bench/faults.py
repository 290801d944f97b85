"""Mix faults into a followed watch with the default settings, and compare it with an undisturbed run.

A file, Redis and Kafka's stand-in take a third of the faults each. The seed fixes the edges, the faults
and the pauses between them; what the watcher is doing at each is up to the machine.
"""

import argparse
import json
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, nullcontext, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from replay.bench.servers import KafkaStandIn, RedisServer
from replay.bench.webhook import Webhook
from replay.tables import Row, judged, show
from tests.live.processes import Command, json_lines
from tests.live.streams import bursty_edges, json_messages

_SOURCES = ("file", "redis", "kafka")
_VERTICES_A_FAULT, _BURSTS_A_FAULT = 300, 2
_PATIENCE_SECONDS = 90  # for one alert: more than any back-off
_NAME = "edges"


class Outcome(NamedTuple):
    source: str
    faults: Counter[str]
    alerts: int
    lost: int  # by the file; or by the webhook, without being set aside
    repeated: int  # in the file, or among those set aside
    unexpected: int
    in_order: bool
    set_aside: int
    posted_again: int  # with the same Idempotency-Key, since a kill came before the answer was on record
    mishaps: list[str]

    @property
    def holds(self) -> bool:
        is_exact = self.in_order and not (self.lost or self.repeated or self.unexpected or self.mishaps)
        return is_exact and self.posted_again <= self.faults["kill"]


class _Trial:
    """One source, its watcher and its sinks, and the faults that can befall them."""

    def __init__(self, source: str, folder: Path, draws: random.Random, stack: ExitStack) -> None:
        self._source, self._folder, self._draws = source, folder, draws
        self._log, self._alerts = folder / "edges.jsonl", folder / "alerts.jsonl"
        self._numbers = count(10_000_000)  # as long as the dates in rotated files' names
        self._hook = stack.enter_context(closing(Webhook()))
        self._broker: Any = None
        if source != "file":
            server: Any = RedisServer(folder) if source == "redis" else KafkaStandIn()
            self._broker = stack.enter_context(closing(server))
        if source == "kafka":
            self._broker.create(_NAME, 1)  # The merge of several would depend on timing, faults or none.
        self._watcher: Any = None
        stack.callback(lambda: self._watcher and self._watcher.kill())
        self._expected: list[dict[str, Any]] = []
        self._due = 0  # alerts that the edges fed so far must raise
        self._mishaps: list[str] = []

    def run(self, faults: int, seed: int) -> Outcome:
        edges = bursty_edges(_VERTICES_A_FAULT * (faults + 3), _BURSTS_A_FAULT * faults, seed)
        # No two times are equal, since a pause that cuts a tie may move an alert by a few edges.
        messages = json_messages(np.column_stack([edges, 1_700_000_000 + np.arange(len(edges))]))
        (self._folder / "whole.jsonl").write_bytes(b"\n".join(messages) + b"\n")
        self._expected = self._command("whole.jsonl").finish().alerts
        weights = {
            self._kill: 6, self._restart: 1, self._rotate_alerts: 2, self._rotate_journal: 3, self._refuse: 2,
            self._fail_webhook: 1, (self._restart_broker if self._broker else self._rotate_log): 3,
        }  # fmt: skip
        cuts = np.linspace(len(edges) // 5, len(edges), faults + 1).astype(int)
        self._feed(messages, 0, cuts[0])
        done: Counter[str] = Counter()
        for number, fault in enumerate(self._draws.choices(list(weights), list(weights.values()), k=faults)):
            # Some faults follow on the heels of the last, while the watcher is down or starting.
            is_at_work = self._draws.random() < 0.7 or not number
            if is_at_work and not self._catch_up():
                break
            due = self._due
            self._feed(messages, cuts[number], cuts[number + 1])
            if is_at_work and self._draws.random() < 0.7 and self._due > due:
                self._wait(lambda due=due: self._written() > due)  # type: ignore[misc]
            time.sleep(self._draws.uniform(0, 0.2) ** 3)
            fault()
            done[fault.__name__.strip("_").replace("_", " ")] += 1
        if self._catch_up():
            self._wait(lambda: self._expected[-1]["id"] in self._answered())
        self._restart()
        return self._outcome(done)

    def _command(self, *arguments: object) -> Any:
        return Command(
            self._folder, next(self._numbers), ["watch", *arguments], env={"no_proxy": "127.0.0.1"}
        )

    def _feed(self, messages: list[bytes], start: int, stop: int) -> None:
        part = messages[start:stop]
        if self._source == "redis":
            self._broker.add(_NAME, ({"data": message} for message in part))
        elif self._source == "kafka":
            self._broker.add(_NAME, ((0, message, 0) for message in part))
        else:
            with self._log.open("ab") as file:
                file.write(b"".join(message + b"\n" for message in part))
        self._due = sum(alert["edge"] <= stop for alert in self._expected)

    def _catch_up(self) -> bool:
        if self._watcher is None:
            address = self._broker.address(_NAME) if self._broker else self._log
            sinks = ("--alerts", self._alerts, "--webhook", self._hook.url)
            self._watcher = self._command(address, "--follow", "--state", "state", *sinks)
            if not self._wait(lambda: "note:" in self._watcher.stderr):
                return False
        return self._wait(lambda: self._written() >= self._due)

    def _wait(self, condition: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not condition():
            if self._mishaps or not self._watcher.is_alive() or time.monotonic() > deadline:
                self._mishaps.append(f"the watcher did not go on:\n{self._watcher.stderr[-2000:]}")
                return False
            time.sleep(0.002)
        return True

    def _alert_files(self) -> list[Path]:
        return [*sorted(self._folder.glob("alerts.jsonl.*")), self._alerts]

    def _written(self) -> int:
        return sum(path.read_bytes().count(b"\n") for path in self._alert_files() if path.exists())

    def _set_aside(self) -> list[dict[str, Any]]:
        return [record["alert"] for record in json_lines(self._folder / "state/set-aside.jsonl")]

    def _answered(self) -> set[str]:
        return {alert["id"] for alert in (*self._hook.accepted, *self._set_aside())}

    def _end(self, number: int, statuses: tuple[int, ...]) -> None:
        if self._watcher is None and not self._catch_up():
            return
        watcher, self._watcher = self._watcher, None
        status, said = watcher.end(number), watcher.stderr
        # Status 2 is due where the webhook has refused an alert, or is failing, or the source is down.
        causes = ("sink 'webhook'", "its source was down")
        is_explained = status == 2 and any(cause in said.splitlines()[-1] for cause in causes)
        if "Traceback" in said or not (status in statuses or is_explained):
            self._mishaps.append(f"the watcher ended with status {status}:\n{said[-2000:]}")

    def _kill(self) -> None:
        self._end(signal.SIGKILL, (-signal.SIGKILL,))

    def _restart(self) -> None:
        self._end(signal.SIGTERM, (0,))

    def _rotate(self, path: Path) -> None:
        """In either of logrotate's ways."""
        old, by_copy = f"{path}.{next(self._numbers)}", self._draws.random() < 0.5
        with suppress(FileNotFoundError):
            if not by_copy:
                path.rename(old)
                return
            # Copying and then truncating loses whatever any program writes in between.
            with (
                self._watcher.paused()
                if self._watcher and path == self._alerts and path.exists()
                else nullcontext()
            ):
                shutil.copyfile(path, old)
                os.truncate(path, 0)

    def _rotate_log(self) -> None:
        self._rotate(self._log)
        self._log.touch()

    def _rotate_alerts(self) -> None:
        self._rotate(self._alerts)

    def _rotate_journal(self) -> None:
        path, way = self._folder / "state/journal.jsonl", self._draws.randrange(4)
        with suppress(FileNotFoundError):
            if way == 0:
                path.unlink()
            elif way == 1:
                os.truncate(path, path.stat().st_size // 2)
            else:
                self._rotate(path)

    def _restart_broker(self) -> None:
        self._broker.stop()
        time.sleep(self._draws.uniform(0, 0.5))
        self._broker.start()

    def _refuse(self) -> None:
        """The next alert that is yet to be raised."""
        coming = (
            alert["id"] for alert in self._expected[self._due :] if alert["id"] not in self._hook.refused
        )
        status = self._draws.choice([400, 413, 422])
        if identity := next(coming, None):
            self._hook.refused[identity] = status

    def _fail_webhook(self) -> None:
        self._hook.statuses += self._draws.choices([0, 302, 401, 404, 429, 503], k=2)

    def _outcome(self, faults: Counter[str]) -> Outcome:
        def counted(alerts: list[dict[str, Any]]) -> Counter[str]:
            return Counter(map(json.dumps, alerts))

        written = [alert for path in self._alert_files() for alert in json_lines(path)]
        expected, filed, posted = counted(self._expected), counted(written), counted(self._hook.accepted)
        aside = counted(self._set_aside())
        refused = counted([alert for alert in self._expected if alert["id"] in self._hook.refused])
        return Outcome(
            self._source, faults, len(self._expected),
            lost=len(expected - filed) + len(expected - refused - posted) + len(refused - aside),
            repeated=filed.total() - len(filed) + aside.total() - len(aside),
            unexpected=len((filed | posted).keys() - expected.keys()) + len(aside.keys() - refused.keys()),
            in_order=list(filed) == list(expected) and list(posted) == list(expected - refused),
            set_aside=len(aside), posted_again=posted.total() - len(posted), mishaps=self._mishaps,
        )  # fmt: skip


def outcomes(faults: int, seed: int, folder: Path) -> Iterator[Outcome]:
    for number, source in enumerate(_SOURCES):
        (folder / source).mkdir(parents=True)
        with ExitStack() as stack:
            trial = _Trial(source, folder / source, random.Random(f"{seed} {source}"), stack)
            yield trial.run(len(range(number, faults, len(_SOURCES))), seed + number)


def report(faults: int = 500, seed: int = 1, folder: Path | None = None) -> bool:
    """Print the table, and return whether all was well."""
    found = []

    def rows(place: Path) -> Iterator[Row]:
        for each in outcomes(faults, seed, place):
            found.append(each)
            kinds = ", ".join(f"{name} {times}" for name, times in sorted(each.faults.items()))
            yield (
                each.source, f"{each.faults.total()}: {kinds}", each.alerts, each.set_aside, each.lost,
                each.repeated, each.unexpected, each.posted_again,
                judged("yes" if each.holds else "no", each.holds),
            )  # fmt: skip

    header = (
        "source",
        "faults",
        "alerts",
        "set aside",
        "lost",
        "repeated",
        "unexpected",
        "posted again",
        "holds",
    )
    with tempfile.TemporaryDirectory() as scratch:
        show(f"{faults} faults, seed {seed}", header, rows(folder or Path(scratch)))
    for each in found:
        for mishap in each.mishaps[:1]:
            print(f"\n{each.source}: {mishap}")
    return all(each.holds for each in found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="a new folder in which to leave all files"
    )
    options = parser.parse_args()
    if options.faults < len(_SOURCES):
        parser.error(f"--faults must be at least {len(_SOURCES)}, one for each source")
    sys.exit(not report(options.faults, options.seed, options.keep and options.keep.absolute()))


if __name__ == "__main__":
    main()
