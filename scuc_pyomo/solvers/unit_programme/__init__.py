"""Each unit's own best schedule and output at given prices, by dynamic programming."""
