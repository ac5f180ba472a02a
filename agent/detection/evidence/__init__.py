"""Observe: frozen records of what was seen. Each fact is measured when a rule first asks, and nothing is changed."""
