"""Results for people to read.

`selection` chooses the findings to show, `wording` makes the sentences and `charts` the plots. `terminal`,
`notebook` and `page` lay them out for one medium each. `live` is the page of a running watch, and `scores`
the table of every target.
"""
