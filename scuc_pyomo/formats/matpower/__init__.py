"""MATPOWER's cases, as scripts or MAT-files."""
