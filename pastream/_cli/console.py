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

from pastream._base.messages import printable

if TYPE_CHECKING:
    from pastream import Progress

_DRAWS_PER_SECOND = 4
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def say(message: str) -> None:
    """Print to standard error, with control characters escaped. Only indented lines keep their break."""
    print("\n  ".join(map(printable, message.split("\n  "))), file=sys.stderr, flush=True)


class _NoteHandler(logging.Handler):
    """Prints the package's log records as notes and warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        say(f"{'warning' if record.levelno >= logging.WARNING else 'note'}: {record.getMessage()}")


def set_up() -> None:
    """Send the package's log to standard error, and let any id be printed in any locale."""
    logger = logging.getLogger("pastream")
    logger.handlers = [_NoteHandler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """In a terminal, draw a bar for each phase that the work reports.

    Yields a function of (done, total) for a `progress` argument, whose phase is called `label`.
    """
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
    """In a terminal, keep a line with a watch's counts and troubles below its output."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    recent: deque[tuple[float, int]] = deque(maxlen=3 * _DRAWS_PER_SECOND)

    def draw() -> Text:
        rate = 0.0
        if progress.last_row_at:
            recent.append((time.monotonic(), progress.rows))
            (start, first_rows), (end, last_rows) = recent[0], recent[-1]
            rate = (last_rows - first_rows) / max(end - start, 0.1)
        return Text(_describe(progress, rate), style="dim", no_wrap=True, overflow="ellipsis")

    # Alerts scroll above the line only if they go to the terminal anyway; a pipe must get them untouched.
    console = Console(stderr=True, soft_wrap=True, highlight=False)
    with Live(
        get_renderable=draw,
        console=console,
        refresh_per_second=_DRAWS_PER_SECOND,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ):
        yield


def _describe(progress: "Progress", rate: float) -> str:
    """The text of the status line. The most urgent comes first, since a narrow terminal cuts the end."""
    from pastream._watch.health.troubles import troubles_of

    counts = {
        "on rings": progress.ring_alerts,
        "on accounts": progress.account_alerts,
        "rejected": progress.rejected,
        "late": progress.late_edges,
        "gaps": progress.gaps,
        "undelivered": progress.undelivered,
        "set aside": progress.set_aside,
    }
    troubles = troubles_of(progress)
    parts = [f"{subject.upper()} TROUBLE" for subject in troubles]
    if progress.busy_with:
        parts.append(progress.busy_with)
    if progress.phase and not progress.caught_up:
        percentage = "" if progress.done is None else f" {progress.done:.0%}"
        parts.append(f"{progress.phase.lower()}{percentage}")
    parts.append(f"edges {progress.edges:,} ({rate:,.0f}/s)")
    parts.append(f"alerts {progress.alerts:,}")
    parts += [f"{name} {count:,}" for name, count in counts.items() if count]
    parts.append(f"vertices {progress.vertices:,}")
    if progress.saved_at:
        parts.append(f"saved {time.time() - progress.saved_at:,.0f} s ago")
    parts += map(printable, troubles.values())
    return " | ".join(parts)


def say_closing(progress: "Progress") -> None:
    """Print a watch's last counts, and any trouble that it ended in."""
    say(f"{'read' if progress.finished else 'stopped after'} {progress}")
    for sentence in progress.troubles.values():
        say(f"warning: at the end, {sentence}")


class StopRequest:
    """What `stop_on_signal` yields: the signal that has come, and how to stop the work."""

    signal = 0  # its number, once one has come
    action: Callable[[], None] | None = None  # called when one comes; set it once the work exists


@contextmanager
def stop_on_signal() -> Iterator[StopRequest]:
    """Turn SIGINT and SIGTERM into a request to stop, so that state is saved at a consistent moment."""
    stop = StopRequest()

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
