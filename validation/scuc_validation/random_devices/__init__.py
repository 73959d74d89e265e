"""The parts of a random case beyond units and lines, each fitted round the planted dispatch."""
