"""Turns bytes into columns of text, without regard to what the columns mean.

In order: `opening` unpacks a file, `encodings` and `lines` make whole lines of UTF-8, and `delimited` or
`json_lines` splits them. `json_documents` turns other JSON into lines first, and `unsupported` names the
formats that are not read.
"""
