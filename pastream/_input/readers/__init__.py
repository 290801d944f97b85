"""A reader for each kind of log: text, typed tables and Python objects. `any_format` picks among them."""
