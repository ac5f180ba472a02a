"""Sound cards and USB accelerometers."""
