"""Turn any candidate into a feasible schedule near it."""
