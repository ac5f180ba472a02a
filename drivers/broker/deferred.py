"""Modules that a library imports at once, and that load only when it uses them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


class _NeverRaised(Exception):
    pass


class Deferred(ModuleType):
    """Stands in for the module of its name."""

    def __getattr__(self, name: str) -> Any:
        loaded = sys.modules.get(self.__name__)
        if loaded is None and name.endswith("Error"):
            return _NeverRaised  # an `except` asks, and a module that is not loaded has raised nothing
        if loaded is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


@contextmanager
def deferring(*names: str) -> Iterator[None]:
    """Inside, an import of one of these modules gives its stand-in, unless the module is loaded already."""
    stand_ins = [Deferred(name) for name in names if name not in sys.modules]
    for stand_in in stand_ins:
        sys.modules[stand_in.__name__] = stand_in
        package, _, name = stand_in.__name__.rpartition(".")
        if package:  # as an import does; the real one replaces it
            setattr(import_module(package), name, stand_in)
    try:
        yield
    finally:
        for stand_in in stand_ins:
            if sys.modules.get(stand_in.__name__) is stand_in:
                del sys.modules[stand_in.__name__]
