"""Files that must survive a power cut."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

KEPT_ASIDE = 3


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def open_atomically(path: Path) -> Iterator[BinaryIO]:
    """Open a draft beside `path`, which takes its place if the block ends without an exception.

    After an error, Ctrl-C or a power cut, `path` holds the old content or the new one, never a mix. A symbolic link
    is followed, and the old file's permissions and owner stay. The draft can be read as well, also by its `name`.
    """
    path = Path(os.path.realpath(path))
    if path.exists() and not path.is_file():
        raise OSError(errno.EINVAL, "it is not a regular file", str(path))
    # Always the same name, so that the drafts left by power cuts cannot pile up.
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("x+b") as file:
            with suppress(OSError):  # there is no old file, or its file system or this user cannot do that
                old = path.stat()
                os.fchmod(file.fileno(), stat.S_IMODE(old.st_mode))
                os.fchown(file.fileno(), old.st_uid, old.st_gid)  # or root would lock the service out of its own file
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def write_atomically(path: Path, content: bytes) -> None:
    with open_atomically(path) as file:
        file.write(content)


def set_aside_files(path: Path) -> list[Path]:
    """What `set_aside` has made of this file, the newest first."""
    stem = f"{path.name}.corrupt-"
    try:
        suffixes = [other.name.removeprefix(stem) for other in path.parent.iterdir() if other.name.startswith(stem)]
    except OSError:
        return []
    return [path.with_name(stem + each) for each in sorted(filter(str.isdecimal, suffixes), key=int, reverse=True)]


def set_aside(path: Path) -> Path:
    """Rename a file that cannot be used to NAME.corrupt-N. Only the newest few such files are kept."""
    earlier = set_aside_files(path)
    number = int(earlier[0].name.rpartition("-")[2]) + 1 if earlier else 1
    aside = path.rename(path.with_name(f"{path.name}.corrupt-{number}"))
    for old in earlier[KEPT_ASIDE - 1 :]:
        old.unlink(missing_ok=True)
    return aside
