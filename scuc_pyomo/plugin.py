"""The module that Pyomo's command imports. Importing it registers the plugins."""

import scuc_pyomo.blocks.plugin  # noqa: F401
