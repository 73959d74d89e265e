"""Lagrangian relaxation: a proved lower bound, and schedules recovered from its iterates."""
