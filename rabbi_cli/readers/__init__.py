"""Read files into tables of typed values.

`read_sheet` turns a file of any format into a `Sheet`, whose columns are text. `Dates`, `Numbers`
and `durations` then parse a column. A value that has two readings is an error that names both.
"""
