"""The error that every input raises."""


class SourceError(Exception):
    """An input failed. The text names the cause and the place, for a technician."""
