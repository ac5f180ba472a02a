"""Contextual patterns over slow readings."""
