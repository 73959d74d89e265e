"""One commitment for many futures, by decomposition."""
