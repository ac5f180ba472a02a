"""The ways out beside the JSON messages: a folder for each, listed in `registry.py`."""
