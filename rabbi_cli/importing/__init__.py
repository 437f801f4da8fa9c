"""Convert a raw export, or one live row in its format, into a spec and a clean log.

`raw_log.py` reads an export in these steps:

1. Each file becomes `ParsedColumns`, and `conventions.py` detects how it writes its values.
2. `overlap.py` and `filters.py` leave out rows, and `sql/` computes the derived columns.
3. The flags select the `Fields` of each row, and the files are joined into one `RawLog`.

`calendar/` or `episodes/` then converts that log, and `output.py` writes the result. On the way,
`suspicious_values.py` warns of what seems misread, and `left_out.py` keeps the unusable rows that
may hold stock. `live_rows.py` reads one live request as if it were a row of the export.

The flags are the options of `rabbi import`, which the spec records. A column is raw if it comes
from the export, and derived if `--column` computes it.
"""
