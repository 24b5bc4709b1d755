"""Random walks in a body, and the estimates built on them."""
