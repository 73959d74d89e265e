"""Seeded comparisons of the pre-filter with the reference, in chunks that any executor can run."""
