"""The terminal: notes, warnings and progress on standard error, and the signals that stop a run."""

import io
import logging
import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pastream._base.errors import printable

if TYPE_CHECKING:
    from pastream import Progress

_DRAWS_A_SECOND = 4
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def say(message: str) -> None:
    """A message may go on in indented lines."""
    print("\n  ".join(map(printable, message.split("\n  "))), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"{'warning' if record.levelno >= logging.WARNING else 'note'}: {record.getMessage()}")


def set_up() -> None:
    logger = logging.getLogger("pastream")
    logger.handlers = [_Notes()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """In a terminal, draw a bar for each phase. Yields a function of (done, total) for one more."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    from pastream._parallel.phases import listening

    with Bar(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        bar.add_task("Starting", total=None)

        def show(phase: str, done: float | None) -> None:
            task = bar.tasks[0]
            if task.description == phase:
                bar.update(task.id, completed=done or 0)
            else:
                bar.remove_task(task.id)
                bar.add_task(phase, total=None if done is None else 1)

        with listening(show):
            yield lambda done, total: show(label, done / total)


@contextmanager
def status_line(progress: "Progress") -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    recent: deque[tuple[float, int]] = deque(maxlen=3 * _DRAWS_A_SECOND)

    def draw() -> Text:
        if progress.last_row_at:
            recent.append((time.monotonic(), progress.rows))
        rate = (recent[-1][1] - recent[0][1]) / max(recent[-1][0] - recent[0][0], 0.1) if recent else 0
        return Text(_describe(progress, rate), style="dim", no_wrap=True, overflow="ellipsis")

    # Alerts scroll above the line only if they go to the terminal anyway; a pipe must get them untouched.
    console = Console(stderr=True, soft_wrap=True, highlight=False)
    with Live(
        get_renderable=draw,
        console=console,
        refresh_per_second=_DRAWS_A_SECOND,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ):
        yield


def _describe(progress: "Progress", rate: float) -> str:
    from pastream._watch.health.troubles import troubles_of

    counts = {
        "rejected": progress.rejected,
        "late": progress.late_edges,
        "gaps": progress.gaps,
        "undelivered": progress.undelivered,
        "set aside": progress.set_aside,
    }
    troubles = troubles_of(progress)
    percentage = "" if progress.done is None else f" {progress.done:.0%}"
    return " | ".join(
        [
            *(f"{subject.upper()} TROUBLE" for subject in troubles),
            *([progress.busy_with] if progress.busy_with else []),
            *([f"{progress.phase.lower()}{percentage}"] if progress.phase and not progress.caught_up else []),
            f"edges {progress.edges:,} ({rate:,.0f}/s)",
            f"alerts {progress.alerts:,}",
            *(f"{name} {count:,}" for name, count in counts.items() if count),
            f"vertices {progress.vertices:,}",
            *([f"saved {time.time() - progress.saved_at:,.0f} s ago"] if progress.saved_at else []),
            *map(printable, troubles.values()),
        ]
    )


def say_closing(progress: "Progress") -> None:
    say(f"{'read' if progress.finished else 'stopped after'} {progress}")
    for sentence in progress.troubles.values():
        say(f"warning: at the end, {sentence}")


class Stop:
    signal = 0
    action: Callable[[], None] | None = None


@contextmanager
def stop_on_signal() -> Iterator[Stop]:
    """Turn SIGINT and SIGTERM into a request to stop, so that state is saved at a consistent moment."""
    stop = Stop()

    def request(number: int, _frame: object) -> None:
        stop.signal = number
        if stop.action:
            stop.action()
        # A second Ctrl-C ends the process at once, which saved state survives.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    earlier = [signal.signal(number, request) for number in _SIGNALS]
    try:
        yield stop
    finally:
        for number, handler in zip(_SIGNALS, earlier, strict=True):
            signal.signal(number, handler)
