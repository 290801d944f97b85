"""How a watch is doing, for its operator: its troubles, its memory, the metrics and the live page."""
