"""File formats: bytes to plain values and back."""
