"""Alerts, and what explains one: its senders, its group, its dates and its sentence."""

from pastream._online.alerts.records import Alert, Closeup, Closeups, RingCloseup, Sender, Standing, nearness

__all__ = ["Alert", "Closeup", "Closeups", "RingCloseup", "Sender", "Standing", "nearness"]
