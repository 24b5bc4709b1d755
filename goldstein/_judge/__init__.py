"""The one place where a run gets its status. Begin with `termination.py`."""
