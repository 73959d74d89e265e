"""The `scuc` command."""
