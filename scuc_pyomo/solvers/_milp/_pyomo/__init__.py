"""The work behind the Pyomo plugins, on models that users may have changed."""
