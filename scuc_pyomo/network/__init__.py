"""The DC network: islands, flows, outage factors and row screening. Not public."""
