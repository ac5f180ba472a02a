"""Cards for IEPE accelerometers."""
