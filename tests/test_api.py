"""The public surface: one call for each command, with keywords that a type checker and a reader can use."""

import inspect
import re
import typing

import numpy as np
import pytest
import typer.main

import pastream
from pastream._cli.app import app
from tests.live.streams import bursty_edges, csv_text

CALLS = [
    pastream.detect, pastream.evaluate, pastream.watch, pastream.status, pastream.read_edges, pastream.power,
    pastream.Engine, pastream.Engine.test, pastream.Engine.load, pastream.Monitor,
]  # fmt: skip
RENAMED = {"as_json": None, "check": None, "sources": "log", "folder": "state"}


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__qualname__)
def test_every_keyword_is_explicit_typed_and_explained(call):
    explained = {
        name
        for line in inspect.getdoc(call).splitlines()
        if re.fullmatch(r"\w+(, \w+)*", line)
        for name in line.split(", ")
    }
    for name, parameter in inspect.signature(call).parameters.items():
        if name != "self":
            assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            assert parameter.annotation is not parameter.empty
            assert parameter.annotation is not typing.Any or name in ("log", "history")
            assert name in explained


@pytest.mark.parametrize("command", ["detect", "evaluate", "watch", "status", "power"])
def test_every_flag_is_a_keyword_with_the_same_default(command):
    keywords = inspect.signature(getattr(pastream, command)).parameters
    for flag in typer.main.get_command(app).commands[command].params:
        if name := RENAMED.get(flag.name, flag.name):
            assert (
                flag.required
                or name == "skip_bad_rows"
                or (flag.default or None) == (keywords[name].default or None)
            )
            assert name in keywords


def test_every_type_that_is_returned_is_exported():
    def classes(hint):
        yield from [hint] if isinstance(hint, type) and hint.__module__.startswith("pastream") else []
        for part in typing.get_args(hint):
            yield from classes(part)

    exported, hints = [getattr(pastream, name) for name in pastream.__all__], []
    for each in exported:
        members = [
            each,
            *(member for name, member in getattr(each, "__dict__", {}).items() if not name.startswith("_")),
        ]
        functions = [getattr(member, "fget", member) for member in members]
        hints += [inspect.signature(each).return_annotation for each in functions if inspect.isfunction(each)]
        hints += [field.annotation for field in getattr(each, "model_fields", {}).values()]
    returned = {each for hint in hints for each in classes(hint)}
    assert {pastream.Standing, pastream.RowCounts, pastream.Watch} <= returned <= set(exported)


@pytest.mark.parametrize("call", [pastream.detect, pastream.evaluate, pastream.watch])
def test_a_mistyped_keyword_is_named(call):
    with pytest.raises(pastream.SettingsError, match=r"no option 'sorce'; the options are: .*source"):
        call("edges.csv", sorce="a")


def test_edges_read_once_serve_every_taker(tmp_path):
    edges = bursty_edges(1500, 2)
    rows = np.column_stack([np.char.add("v", edges.astype(str))[:, ::-1], 1_700_000_000 + edges[:, 0]])[::-1]
    (tmp_path / "log").write_text(csv_text(rows, "b,a,at") + "x\nv1,v2,\n")
    options = {"source": "a", "target": "b", "skip_bad_rows": True}
    read = pastream.read_edges(tmp_path / "log", **options)
    assert (len(read), read.undated, read.skipped) == (len(edges), 1, 1)
    result = pastream.detect(tmp_path / "log", replicates=0, **options)
    assert pastream.detect(read, replicates=0) == result
    engine, monitor = pastream.Engine(), pastream.Monitor()
    engine.update_many(read)
    assert engine.test(replicates=0).ranking == result.ranking
    alerts = monitor.update_many(read) + monitor.flush()
    assert alerts == list(pastream.watch(read)) == list(pastream.watch(tmp_path / "log", **options)) != []


def test_edges_that_were_read_take_no_options_for_reading():
    read = pastream.read_edges([(1, 2), (2, 3)])
    with pytest.raises(pastream.SettingsError, match="read already, so source"):
        pastream.detect(read, source=2)
    with pytest.raises(pastream.InputError, match="a column of sources and one of targets"):
        pastream.Monitor().update_many([1, 2])
    with pytest.raises(pastream.InputError, match="only watch"):
        pastream.Engine().update_many(pastream.EdgeBatch([1], [2], keys=["a"]))
