"""From bytes to columns of text."""
