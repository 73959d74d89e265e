"""The model, written once and without Pyomo. Every block and every solver derives from it."""
