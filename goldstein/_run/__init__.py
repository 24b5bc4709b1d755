"""What every method shares: the options, the context of a run, and its guesses at the units."""
