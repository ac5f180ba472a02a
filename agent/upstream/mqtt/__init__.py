"""The connection that carries the JSON topics. Start at `link.py`."""
