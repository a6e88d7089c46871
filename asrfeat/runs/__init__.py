"""Running experiments: settings, dev tuning, saved systems and results."""
