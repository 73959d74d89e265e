"""The Pyomo registrations."""
