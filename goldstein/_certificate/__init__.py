"""The claim, its exact arithmetic, and its file."""

# Released pickles look for the class here.
from goldstein._certificate.claim import Certificate

__all__ = ["Certificate"]
