"""The windows of a long horizon, and their join."""
