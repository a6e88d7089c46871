"""Corpora: one reader for each layout, all returning the records of `records.py`."""
