"""`--config`, and the grouped help."""

import json
import re

import pytest
import typer.main

import pastream
from pastream._base.config import keywords_in
from pastream._cli.app import app
from tests import shops

SETTINGS = """
source = "user"
target = "item"
signal = ["share", "rate"]
flag-rate = 0.1
no-accounts = true
top = 3
checkpoint-every = 60
"""
KEYWORDS = {"signal": ["share", "rate"], "accounts": False}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shops.as_csv(tmp_path / "shop.csv", shops.shop()[:, :10_000])
    (tmp_path / "settings.toml").write_text(SETTINGS)


def watched(**keywords):
    return [alert.id for alert in pastream.watch("shop.csv", **keywords)]


def test_one_file_serves_every_command(caplog):
    caplog.set_level("INFO", "pastream")
    alerts = watched(config="settings.toml")
    assert alerts == watched(flag_rate=0.1, **KEYWORDS) != watched(flag_rate=0.1)
    assert "settings.toml: watch has no use for top" in caplog.text
    expected = pastream.detect("shop.csv", flag_rate=0.1, top=3, **KEYWORDS)
    assert pastream.detect("shop.csv", config="settings.toml").ranking == expected.ranking
    (setting,) = pastream.evaluate("shop.csv", config="settings.toml", runs=1, workers=1).settings
    assert (setting.flag_rate, setting.alerts) == (0.1, len(alerts))


def test_the_command_line_wins_even_with_a_default_value(cli):
    flags = "--config", "settings.toml", "--top", 10, "--signal", "audience", "--accounts", "--json"
    done = cli("detect", "shop.csv", *flags)
    expected = pastream.detect("shop.csv", flag_rate=0.1, signal="audience", source="user", target="item")
    assert json.loads(done.stdout)["ranking"] == expected.model_dump(mode="json")["ranking"]
    assert json.loads(done.stdout)["accounts"]
    assert done.stderr.count("has no use for checkpoint-every") == 1


def test_a_budget_replaces_the_files_flag_rate():
    assert watched(config="settings.toml", alerts_per_day=9) == watched(alerts_per_day=9, **KEYWORDS) != []


def test_the_command_heeds_the_files_outputs(cli, tmp_path):
    (tmp_path / "settings.toml").write_text('alerts = "out.jsonl"\njson = true\nflag_rate = 0.1', "utf-8-sig")
    assert cli("watch", "shop.csv", "--config", "settings.toml").stdout == ""
    assert len((tmp_path / "out.jsonl").read_text().splitlines()) == len(watched(flag_rate=0.1))
    assert json.loads(cli("detect", "shop.csv", "--config", "settings.toml").stdout)["flagged_count"]


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-16", "\r\n"), ("utf-8", "\r")])
def test_a_file_is_read_however_an_editor_saved_it(tmp_path, encoding, line_end):
    (tmp_path / "saved.toml").write_text(SETTINGS, encoding, newline=line_end)
    assert keywords_in("saved.toml", "detect") == keywords_in("settings.toml", "detect")


def test_a_time_needs_no_quotes(tmp_path):
    (tmp_path / "settings.toml").write_text("since = 2024-01-31T10:00:00Z\nuntil = 2024-02-29")
    expected = {"since": "2024-01-31T10:00:00+00:00", "until": "2024-02-29"}
    assert keywords_in("settings.toml", "detect") == expected


def test_a_tilde_is_the_home_folder_as_it_is_in_a_flag(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "settings.toml").write_text('state = "~/state"\nplugin = ["~/a.py"]\ndelimiter = "~"')
    expected = {"state": f"{tmp_path}/home/state", "plugin": [f"{tmp_path}/home/a.py"], "delimiter": "~"}
    assert keywords_in("settings.toml", "watch") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("flag-rte = 0.1", "there is no flag 'flag-rte'; the nearest is 'flag-rate'"),
        ("lables = 'a'", "the nearest is 'labels'"),
        ('undirected = "no"', "undirected cannot be 'no': it should be a boolean"),
        ("flag-rate = [0.1, 0.2]", r"flag-rate cannot be \[0.1, 0.2\]: it should be a number"),
        ("where = [1]", r"where cannot be \[1\]"),
        ("flag-rate = 0.1\nflag_rate = 0.2", "sets --flag-rate twice"),
        ("[watch]\nfollow = true", r"\[watch\] is a table"),
        ("source = user", "is not TOML: .*line 1"),
        ('source =\u00a0"user"', "line 1.*no-break spaces"),
        ("max-vertices = 1e6", "it should be an integer"),
        ("flag-rate = 2", "flag_rate cannot be 2"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, cause):
    (tmp_path / "settings.toml").write_text(text)
    with pytest.raises(pastream.SettingsError, match=cause):
        pastream.watch("shop.csv", config="settings.toml")


def test_a_key_that_would_change_the_graphs_is_not_passed_over(tmp_path):
    (tmp_path / "settings.toml").write_text('key = "item"')
    with pytest.raises(pastream.SettingsError, match="only watch"):
        pastream.detect("shop.csv", config="settings.toml")


@pytest.mark.parametrize("command", ["detect", "evaluate", "watch"])
def test_the_help_has_every_flag_once_with_the_everyday_ones_first(cli, command):
    text = cli(command, "--help").stdout
    parameters = typer.main.get_command(app).commands[command].params
    flags = [each.opts[0] for each in parameters if each.param_type_name == "option" and not each.hidden]
    assert sorted(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE)) == sorted([*flags, "--help"])
    assert re.findall(r"^(\w[\w ']+):$", text, re.MULTILINE)[:2] == ["Arguments", "Everyday"]
