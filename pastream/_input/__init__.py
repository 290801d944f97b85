"""Reads files, pipes and tables as batches of edges.

`log.py` is the way in. From there a file passes through:

1. `file_sets.py`, which lists the files of a folder or a glob;
2. `readers/`, which pick the format and drive the steps below;
3. `formats/`, which unpack the bytes and split them into columns;
4. `inference/`, which chooses a `Layout` from the first rows: which column is what;
5. `columns_to_edges.py`, which applies that layout to all rows, and gives `Decoded` pieces.

To read a further column into `EdgeBatch`, see `VALUE_FLAGS` in `options.py`.
"""
