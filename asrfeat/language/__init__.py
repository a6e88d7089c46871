"""Lexicons, letter-to-sound and language models."""
