"""Works out how to read a log from its first rows.

`syntax` and `headers` find how a text is split, and take a `sample`. From that, `layout_chooser` makes a
`Layout`: `id_columns` picks the source and the target, `time_column` the time, and `time_format` how to read
it. All go by `column_names` first, and then by the values. `messages` tells the user what was chosen, and
`plausibility` warns if that looks wrong.
"""
