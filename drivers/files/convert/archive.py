"""One recording packed with gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, cast

from drivers.files.contents import Unreadable, listed
from drivers.files.convert.scratch import Converted, Scratch
from drivers.files.quantities import names_acceleration

_CHUNK_BYTES = 1 << 16
_NO_RECORDING = re.compile(r"(?i)(^|/)(__MACOSX/|meta(data)?[/.]|readme|\.[^/]*$)|\.(pdf|png|jpe?g|md|html?|xml)$")
_PLAINLY_NAMED = re.compile(r"(?i)acc(el(erometer|eration)?)?")
_SMALLEST_SHARE = 0.05  # of the largest part; less is a note about the recording


def convert(path: Path, scratch: Scratch) -> Converted:
    with path.open("rb") as file:
        magic = file.read(2)
    try:
        if magic == b"PK":
            return _from_zip(path, scratch)
        kind, packing = {b"\x1f\x8b": ("gzip", gzip), b"BZ": ("bzip2", bz2)}.get(magic, ("xz", lzma))
        warnings: list[str] = []
        with packing.open(path) as stream:
            return Converted(scratch.write(_chunks(stream, warnings)), kind, [], warnings, is_table=False)
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError) as error:
        raise Unreadable(f"the archive is damaged or truncated ({error})") from error


def choose_part(sizes: Mapping[str, int], advice: str) -> tuple[str, list[str]]:
    """The part that holds the vibration, among an archive's files or a workbook's sheets, and a note on the choice."""
    stems = {name: PurePosixPath(name).name.partition(".")[0] for name in sizes}
    large = [name for name, size in sizes.items() if size >= _SMALLEST_SHARE * max(sizes.values())]
    for found in (
        [name for name in sizes if _PLAINLY_NAMED.fullmatch(stems[name])],
        [name for name in large if names_acceleration(stems[name])],
        large,
    ):
        if len(found) > 1:
            raise Unreadable(f"it holds several recordings ({listed(found)}); {advice}")
        if found:
            others = [name for name in large if name != found[0]]
            return found[0], [f"read from {found[0]!r}" + (f", and not from {listed(others)}" if others else "")]
    raise Unreadable("it holds no recording")


def _from_zip(path: Path, scratch: Scratch) -> Converted:
    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist() if not member.is_dir()}
        if "content.xml" in sizes or "xl/workbook.bin" in sizes:
            raise Unreadable("it is a kind of spreadsheet that vibgate does not read; save it as xlsx or CSV")
        if "xl/workbook.xml" in sizes:
            from drivers.files.convert import workbook

            scratch.allow(sum(sizes.values()))
            return workbook.convert(path, scratch)
        candidates = {name: size for name, size in sizes.items() if not _NO_RECORDING.search(name)}
        name, notes = choose_part(candidates, "unpack it, and name the files or their folder")
        if archive.getinfo(name).flag_bits & 1:
            raise Unreadable("the archive has a password; unpack it first")
        scratch.allow(sizes[name])
        warnings: list[str] = []
        with archive.open(name) as stream:
            return Converted(scratch.write(_chunks(stream, warnings)), "zip", notes, warnings, is_table=False)


def _chunks(stream: IO[bytes], warnings: list[str]) -> Iterator[bytes]:
    try:
        while chunk := cast(BufferedIOBase, stream).read1(_CHUNK_BYTES):
            yield chunk
    except EOFError:
        warnings.append("the archive is truncated; reading what it holds")
