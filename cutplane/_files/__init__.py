"""Bodies, and numbers about them, in the files that people have."""
