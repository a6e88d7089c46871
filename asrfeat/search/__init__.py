"""Finding the best path: recognition and forced alignment."""
