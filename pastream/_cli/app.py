"""The `pastream` command. Commands import what they need when they run, so that help is quick."""

import atexit
import gc
import os
import sys

import typer

from pastream._base.errors import PastreamError
from pastream._cli import console
from pastream._cli.demo import demo
from pastream._cli.detect import detect
from pastream._cli.evaluate import evaluate
from pastream._cli.first_run import announce_compiling
from pastream._cli.help import GroupedHelp
from pastream._cli.plugins import plugins
from pastream._cli.power import power
from pastream._cli.simulate import simulate
from pastream._cli.status import status
from pastream._cli.watch import watch
from pastream._version import __version__

app = typer.Typer(
    help="Find the vertex that takes more than its due in a growing network.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo)
app.command()(simulate)
app.command(cls=GroupedHelp)(detect)
app.command(cls=GroupedHelp)(evaluate)
app.command(cls=GroupedHelp)(watch)
app.command()(status)
app.command()(power)
app.command()(plugins)


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version and exit.")) -> None:
    if version:
        print(f"pastream {__version__}")
        raise typer.Exit


def main() -> None:
    # Imports make a great many lasting objects. Sweeping them as they come, and again at exit, is slow.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    console.set_up()
    announce_compiling()
    try:
        app(prog_name="pastream")
    except PastreamError as error:
        console.say(f"error: {error}")
        sys.exit(2)
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (OSError, MemoryError) as error:
        console.say(f"error: {str(error) or 'there is not enough memory'}")
        sys.exit(2)
