"""Errors that a user can mend. The command line prints an error's message and exits with status 2."""


class PastreamError(Exception):
    """The base of every error that pastream raises on purpose."""


class InputError(PastreamError, ValueError):
    """The edges cannot be read, or there are too few to analyse."""


class SettingsError(PastreamError, ValueError):
    """A setting is unknown, out of range or in conflict with another."""


class PluginError(PastreamError):
    """A plugin failed to load, raised, or returned nonsense."""


class StateError(PastreamError):
    """Saved state cannot be written, or cannot be used."""


class NoRowsError(InputError):
    """A file has no rows. Alone, it is a mistake; among several files it is an empty part."""
