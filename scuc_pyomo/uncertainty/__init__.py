"""Futures of a case, and the risk of one schedule over them."""
