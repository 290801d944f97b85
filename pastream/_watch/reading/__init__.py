"""From a source to decoded edges, each chunk with the point from which a later run can resume.

`read_ahead.py` runs it all on a thread. `choose_reader.py` picks one of three readers: `stream.py`,
`finished_log.py` or `folder.py`. Their chunks pass through `bad_rows.py` and then `history.py`.
"""
