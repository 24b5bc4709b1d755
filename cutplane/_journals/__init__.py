"""Journals of costly calls, for both packages."""
