"""What a migration is, and a tool for writing one."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pastream._base.arrays import Records
from pastream._state.snapshot import Snapshot

Fields = Sequence[tuple[Any, ...]]


class Step(NamedTuple):
    """The migration from one format to the next.

    `archives` change a snapshot of their kind in place. The keys of an alert are public, so a format
    can only add to them: `alert_keys` gives the new ones for a line of the journal.
    """

    archives: Mapping[str, Callable[[Snapshot], None]]
    alert_keys: Callable[[dict[str, Any]], dict[str, Any]] = lambda alert: {}


def recast(records: Records, dropped: tuple[str, ...], added: Fields = ()) -> Records:
    """The same records without some fields, and followed by others. One that is new starts as zero."""
    names = records.dtype.names or ()
    result = np.zeros(
        len(records), [*(field for field in records.dtype.descr if field[0] not in dropped), *added]
    )
    for name in set(names) & set(result.dtype.names or ()):
        result[name] = records[name]
    return result
