"""What surrounds a computation: the cache, other ranks, progress bars and learning curves."""
