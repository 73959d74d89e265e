"""A long horizon in windows: their guide, their limits, the loop and the join."""
