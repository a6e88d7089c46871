"""What every acoustic model has in common: it gives a table of scores, on a scale that is measured."""
