"""One recording packed with gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import IO, cast

from drivers.files.contents import Unreadable
from drivers.files.convert.parts import choose_part
from drivers.files.convert.scratch import Converted, Scratch

_CHUNK_BYTES = 1 << 16
_NO_RECORDING = re.compile(r"(?i)(^|/)(__MACOSX/|meta(data)?[/.]|readme|\.[^/]*$)|\.(pdf|png|jpe?g|md|html?|xml)$")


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
