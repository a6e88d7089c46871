"""The large-vocabulary search: a tree of pronunciations, joined with an n-gram only where the beam goes."""
