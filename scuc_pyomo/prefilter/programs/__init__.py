"""A case's dispatch as the programs of the restarting kernel, and their workspaces."""
