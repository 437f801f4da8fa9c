"""Read files into tables of typed values.

`read_sheet` turns a file of any format into a `Sheet`, whose columns are text. `Dates`, `Numbers`
and `durations` then parse a column. A value that has two readings is an error that names both.

The modules on time divide the work like this:

- `times.py` defines how a time is held, and writes it as text.
- `date_text.py` reads one date, and `dates.py` a whole column of them.
- `durations.py` reads a cell such as 1:30, and `lengths.py` a setting such as `15min`.
"""
