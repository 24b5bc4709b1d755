"""The outer loop, its accelerator, and the entry points built on them."""
