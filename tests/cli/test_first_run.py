import os
from types import SimpleNamespace

import pytest

from pastream._base import kernel_cache
from pastream._cli import first_run


def test_a_command_says_once_that_it_compiles_and_the_next_run_does_not(cli, tmp_path):
    arguments = "simulate", "--vertices", 10, "--m", 2, "--delta", 0, "--seed", 1
    first, second = (cli(*arguments, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in range(2))
    assert len(list((tmp_path / "pastream").iterdir())) > 1
    assert (first.stderr.count("note: compiling"), second.stderr.count("note: compiling")) == (1, 0)
    assert first.stdout == second.stdout


@pytest.mark.parametrize(("has_cache", "words"), [(True, "once for this machine"), (False, "every run")])
def test_a_kernel_that_is_needed_much_later_gets_a_note_too(tmp_path, monkeypatch, capsys, has_cache, words):
    seconds = [0, 20, 40, 3600, 3601]
    monkeypatch.setattr(first_run, "time", SimpleNamespace(monotonic=iter(seconds).__next__))
    monkeypatch.setattr(kernel_cache, "cache_root", lambda: tmp_path if has_cache else None)
    monkeypatch.setattr(kernel_cache, "on_miss", None)
    first_run.announce_compiling()
    for _ in seconds:
        with kernel_cache.entry("missing"):
            pass
    opening, later = capsys.readouterr().err.splitlines()
    assert words in opening
    assert "not needed until now" in later
