"""The command line of the `watch` that a backtest suggests."""

import inspect
import logging
import os
import shlex
from typing import Any

from pastream._base.config import flag_of, keywords_in
from pastream._base.messages import labelled, without_credentials
from pastream._evaluate.result import TriedSetting
from pastream._plugins.component import Component, name_of
from pastream._plugins.registry import listed
from pastream._watch.api import watch

WATCH_DEFAULTS = {name: parameter.default for name, parameter in inspect.signature(watch).parameters.items()}


def watch_command(log: Any, keywords: dict[str, Any], setting: TriedSetting) -> str:
    """`keywords` are those of `watch` that the backtest had. One that its `config` gives is not repeated."""
    implied = dict(WATCH_DEFAULTS)
    if keywords["config"] is not None:
        with labelled(least_level=logging.WARNING):
            implied |= keywords_in(keywords["config"], "watch")
    sources = log if isinstance(log, list | tuple) and all(map(_is_text, log)) else [log]
    words = ["pastream", "watch", *(_word(each, "LOG") for each in sources)]
    for name, value in keywords.items():
        if value is None or (type(value) is type(implied[name]) and value == implied[name]):
            continue
        if isinstance(value, bool):
            words.append(flag_of(name if value else f"no_{name}"))
        elif name in ("history", "ignore"):  # In memory, each is one thing and no list of values.
            words += [flag_of(name), _word(value, "FILE")]
        else:
            words += [word for each in listed(value) for word in (flag_of(name), _word(each, "FILE"))]
    return f"{shlex.join(words)} {setting_flag(setting)}".rstrip()


def setting_flag(setting: TriedSetting) -> str:
    """The flag that asks for it, with its value."""
    if setting.flag_rate is not None:
        return f"--flag-rate {setting.flag_rate:.15g}"
    return "" if setting.budget is None else f"--alerts-per-day {setting.budget:.15g}"


def _is_text(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _word(value: Any, placeholder: str) -> str:
    """A value on the command line. One that exists only in Python has a placeholder."""
    if isinstance(value, Component):
        return name_of(value)
    if _is_text(value):
        text = os.fspath(value)
        return without_credentials(text) if "://" in text else str(text)
    return str(value) if isinstance(value, int | float) else placeholder
