"""Times in any spelling, as integer keys."""
