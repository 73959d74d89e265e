"""Timings beside the baselines, each from one run that also checks the answers."""
