"""Tells a file's format by its first bytes, and hands it to that format's reader."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from drivers.extras import install_advice
from drivers.files.contents import Contents, Unreadable
from drivers.files.convert.scratch import Converted, Scratch
from drivers.files.recording import Recording, reading
from drivers.source import Unit

_MOST_CONVERSIONS = 3


@dataclass(frozen=True)
class _Format:
    """`module` is imported when a file needs it. It has `examine(path, rate_hint)`, or `convert(path, scratch)`."""

    module: str
    magic: bytes
    suffixes: tuple[str, ...] = ()


_FORMATS = (
    _Format("sound", rb"(RIF[FX]|RF64)....WAVE|riff.\x91|fLaC|FORM....AIF[FC]", (".wav", ".flac")),
    _Format("arrays.matlab", rb"MATLAB \d\.\d MAT-file|.{124}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)", (".mat",)),
    _Format("arrays.matlab", rb"[\x00-\x34]\0\0\0.{8}[\x00\x01]\0\0\0[\x02-\x40]\0\0\0[A-Za-z]"),  # version 4
    _Format("arrays.tdms", rb"TDSm", (".tdms",)),
    _Format("arrays.ide", rb"\x1a\x45\xdf\xa3.{,64}mide", (".ide",)),
    _Format("arrays.uff", rb"\s*-1 *\r?\n +\d+(b[ \d]+| *)\r?\n(?!\s*-?\d+\r?\n)", (".uff", ".unv")),
    _Format("arrays.hdf5", rb"\x89HDF", (".h5", ".hdf5")),
    _Format("arrays.npy", rb"\x93NUMPY|PK\x03\x04.{26}[^\0/]{1,100}\.npy", (".npy", ".npz")),
    _Format("tables.lvm", rb"LabVIEW Measurement", (".lvm",)),
    _Format("convert.archive", rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|PK\x03\x04|PK\x05\x06"),
    _Format("convert.json_table", rb'\s*(null\s+)*(\{\s*"|\[\s*[\[{]|\[\s*(-?[\d.eE+-]+|"[^"]*"|null|NaN)\s*,)'),
    _Format("convert.json_table", rb"((//|/\*|#|```)[^\n]*\n\s*)+[\[{]\s*\n"),
    _Format("convert.serial_text", rb""),
)
RECORDING_SUFFIXES = frozenset({".csv", ".tsv", *(suffix for known in _FORMATS for suffix in known.suffixes)})


def open_recording(
    path: Path | str,
    rate_hz: float | None = None,
    unit: Unit | None = None,
    channels: Sequence[str] = (),
    scale: float | None = None,
) -> Recording:
    """Find out what a file holds, or raise SourceError.

    `rate_hz`, `unit` and `scale` serve where the file does not say. `channels` picks by name, or by number from 1.
    """
    path = Path(path)
    with reading(path):
        contents = _examine(path, rate_hz)
        try:
            return Recording(path, contents, rate_hz, unit, channels, scale)
        except Unreadable as error:  # a warning, such as that the file is truncated, may be the real cause
            raise Unreadable("; ".join([str(error), *dict.fromkeys(contents.warnings)])) from error


def unpack(path: Path, scratch: Scratch) -> tuple[list[Converted], str | None]:
    """The conversions that a file needs, in turn, and the module that reads the last one's result. None for a table."""
    steps: list[Converted] = []
    while len(steps) <= _MOST_CONVERSIONS:
        module = _module_for(path)
        if not module.startswith("convert."):
            return steps, module
        with _needing_extra():
            converted = import_module(f"drivers.files.{module}").convert(path, scratch)
        steps += filter(None, [converted])
        if not converted or converted.is_table:
            return steps, None
        path = converted.path
    raise Unreadable("it is an archive within archives; unpack it first")


def _examine(path: Path, rate_hz: float | None) -> Contents:
    scratch = Scratch(path)
    steps, module = unpack(path, scratch)
    path = steps[-1].path if steps else path
    with _needing_extra():
        reader = import_module(f"drivers.files.{module or 'tables.reader'}")
        contents: Contents = reader.examine(path, rate_hz) if module else reader.examine(path, rate_hz, scratch)
    for step in reversed(steps):
        contents.format = f"{contents.format} from {step.format}"
        contents.notes += step.notes
        contents.warnings += step.warnings
    contents.scratch = scratch
    return contents


def _module_for(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise Unreadable("it is a folder, and a file is needed" if path.is_dir() else "it is not a regular file")
    with path.open("rb") as file:
        head = file.read(512)
    if not head:
        raise Unreadable("the file is empty")
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "ignore").encode()
    head = head.removeprefix(codecs.BOM_UTF8)
    return next(known.module for known in _FORMATS if re.match(known.magic, head, re.DOTALL))


@contextmanager
def _needing_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise Unreadable(f"reading it needs {error.name}: {install_advice('formats')}") from error
