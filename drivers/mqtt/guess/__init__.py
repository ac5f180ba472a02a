"""Finds the settings under which a few messages give a plausible signal."""
