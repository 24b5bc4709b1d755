"""Plumbing for both packages. It is the only private part of cutplane that goldstein imports."""
