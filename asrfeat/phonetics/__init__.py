"""From aligned phones to what phoneticians tabulate: stress, neighbours, pitch and formants."""
