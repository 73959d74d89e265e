"""Case tables, from whatever source, parsed and checked into a case's data, and back."""
