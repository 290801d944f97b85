"""What the first rows of a log say about how to read it."""
