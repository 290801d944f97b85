"""Reading a Redis stream, starting in `reader.py`. These modules need the package redis."""
