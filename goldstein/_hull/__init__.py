"""Q_k and its projections."""
