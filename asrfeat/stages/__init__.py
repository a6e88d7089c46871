"""The steps that experiments share, from monophones to a tested system."""
