"""Finds hum that lasts, and subtracts it. Start at `canceller.py`."""
