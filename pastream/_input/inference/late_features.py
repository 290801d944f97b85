"""Finds the columns of features that the first rows of a text did not settle.

A JSON key may first appear far down, a restart may name a new feature, and a new header may lack one.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from pastream._base.errors import InputError
from pastream._input.formats.json_lines import JsonLines
from pastream._input.formats.lines import Block, count_lines
from pastream._input.inference.layout_chooser import NoColumnError, feature_column
from pastream._input.inference.sample import Profile, Sample
from pastream._input.inference.syntax import Sniffed, Syntax
from pastream._input.layout import Layout

_log = logging.getLogger("pastream")
_PATIENCE = 100  # lines, in which a restarted stream may yet show a new feature


def with_late_keys(
    found: Sniffed, features: Sequence[str], block: Block, ahead: Callable[[], Iterable[bytes]] | None
) -> Sniffed:
    """`found`, with an empty column in its sample for each feature that only later rows of JSON have."""
    syntax, sample = found.syntax, found.sample
    if not (features and sample.names and isinstance(syntax, JsonLines)):
        return found

    def texts() -> Iterator[bytes]:
        yield block.data
        if ahead:  # Only when it is needed, since looking ahead may open the file again.
            yield from ahead()

    syntax = syntax.with_keys(features, texts())
    added = [Profile([""] * len(sample.columns[0].cells)) for _ in syntax.paths[len(sample.columns) :]]
    return replace(
        found, syntax=syntax, sample=replace(sample, columns=sample.columns + added, names=syntax.names)
    )


class LateFeatures:
    """Keeps a chosen layout's features in step with `--feature`, across restarts and new headers."""

    def __init__(self, features: Sequence[str], name: str) -> None:
        self._features, self._name = features, name
        self._never_found: set[str] = set()  # those that this run has added, and not yet found
        self._warned: set[str] = set()
        self._lines = 0

    def updated(self, syntax: Syntax, layout: Layout, block: Block) -> tuple[Syntax, Layout]:
        """The syntax and the layout, with just the wanted features. One not found has None for its column."""
        known = {feature: at for feature, at in layout.features if at is not None}
        is_settled = len(layout.features) == len(known) and tuple(known) == self._features
        if is_settled or not layout.ids:
            return syntax, layout
        self._never_found |= set(self._features) - dict(layout.features).keys()
        if isinstance(syntax, JsonLines):
            syntax = syntax.with_keys(self._features, [block.data])
            sample = Sample([Profile([])] * len(syntax.paths), syntax.names)
        else:
            sample = Sample([Profile([])] * syntax.width, syntax.names if syntax.has_full_header else None)
        for feature in (each for each in self._features if each not in known):
            with suppress(NoColumnError):
                known[feature] = feature_column(sample, feature, self._name)
                if known[feature] in layout.required_columns:
                    raise InputError(
                        f"--feature {feature} names a column of {self._name} that has another role"
                    )
        self._never_found -= known.keys()
        layout = replace(layout, features=tuple((each, known.get(each)) for each in self._features))
        kinds = tuple(each for each in layout.kinds if each[0] not in layout.feature_columns)
        return syntax, replace(layout, kinds=kinds)

    def check(self, layout: Layout, data: bytes, last: bool) -> None:
        """Warn of a feature that has no column yet. Raise if a new one has had enough lines to show it."""
        lacking = [feature for feature, at in layout.features if at is None]
        self._lines += count_lines(data) if lacking else 0
        for feature in lacking:
            absence = f"{self._name} has no column {feature!r} for --feature"
            if feature in self._never_found and (last or self._lines > _PATIENCE):
                raise NoColumnError(absence)
            if feature not in self._warned:
                self._warned.add(feature)
                _log.warning("%s, so its values are missing for now", absence)
