"""Files that people bring: airline instances, request logs and raw logs."""
