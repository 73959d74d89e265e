"""The compiled kernel. `entries.py` is where Python calls it; `simplex.py` is the method."""
