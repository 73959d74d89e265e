"""A long horizon, solved window by window."""
