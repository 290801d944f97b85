"""Getting each alert to each sink, through slow sinks, outages and crashes.

The watcher writes an alert to the outbox (`journal.py`, `outbox.py`). Each sink reads the outbox at its own
pace (`consumer.py`, `sink_thread.py`), and `fan_out.py` looks after them all.
"""

from pastream._watch.delivery.fan_out import Delivery, UndeliveredError

__all__ = ["Delivery", "UndeliveredError"]
