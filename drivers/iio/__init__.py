"""MEMS accelerometers behind a Linux IIO driver."""
