"""Forced alignment of long and loose recordings, with confidences."""
