"""Checks of scuc-pyomo against independent references; `scuc-validate` runs them."""
