"""Convert a raw export, or one live row in its format, into a spec and a clean log.

`raw_log.py` reads an export in these steps:

1. Each file becomes `ParsedColumns`, and `conventions.py` detects how it writes its values.
2. `overlap.py` and `filters.py` leave out rows, and `sql/` computes the derived columns.
3. The flags select the `Fields` of each row, and the files are joined into one `RawLog`.

`calendar/` or `episodes/` then converts that log, and `output.py` writes the result.
"""
