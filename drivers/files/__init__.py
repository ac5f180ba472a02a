"""Recordings as people save them: one way in, and one reader per file format."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drivers.files.formats import Recording, open_recording

__all__ = ["Recording", "open_recording"]


def __getattr__(name: str) -> Any:
    """Every config imports the settings of the `file` source, and few need the readers."""
    if name not in __all__:
        raise AttributeError(name)
    from drivers.files import formats

    return getattr(formats, name)
