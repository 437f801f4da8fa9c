"""`--column` and `--where`: the SQL that computes an export's columns and selects its rows."""
