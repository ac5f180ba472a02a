"""Faults that the values alone prove: gaps, stuck values, rails and repeats."""
