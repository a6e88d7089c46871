"""The prefix search for CTC models."""
