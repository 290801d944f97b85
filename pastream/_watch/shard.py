"""`--shards`: which of a source's keys belong to one task."""

import hashlib
from typing import NamedTuple

import numpy as np

from pastream._base.columns import spelled, to_numbers
from pastream._graph.edges import NO_EDGES, EdgeBatch, rows_of


def shard_of(key: str, shards: int) -> int:
    """The number of a key's shard, from 1. Saved states rely on this rule, so it can never change."""
    return int.from_bytes(hashlib.sha256(key.encode()).digest()[:8], "big") % shards + 1


class Shard(NamedTuple):
    """One of the tasks that share a source. Each reads all of it, and has the graphs of its own keys."""

    number: int  # from 1
    total: int

    def __str__(self) -> str:
        return f"shard {self.number} of {self.total}"

    def own_edges(self, batch: EdgeBatch) -> EdgeBatch:
        """The edges of its keys. Those without any, as a history in memory may have, go to the first."""
        if batch.keys is None or not len(batch):
            return batch if self.number == 1 else NO_EDGES
        keys = spelled(batch.keys).dictionary_encode()
        is_own = np.array([shard_of(key, self.total) == self.number for key in keys.dictionary.to_pylist()])
        return rows_of(batch, np.flatnonzero(is_own[to_numbers(keys.indices, np.int32)]))
