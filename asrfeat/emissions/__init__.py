"""Output distributions: one file for each family."""
