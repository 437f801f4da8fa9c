"""One reader for each format of table. `detect.py` chooses among them by a file's content."""
