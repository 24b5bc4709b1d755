"""Named parameters, and the flat vectors behind them."""
