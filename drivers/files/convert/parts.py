"""Picks the recording among the files of an archive or the sheets of a workbook."""

import re
from collections.abc import Mapping
from pathlib import PurePosixPath

from drivers.files.contents import Unreadable, listed
from drivers.files.quantities import names_acceleration

_PLAINLY_NAMED = re.compile(r"(?i)acc(el(erometer|eration)?)?")
_SMALLEST_SHARE = 0.05  # of the largest part; less is a note about the recording


def choose_part(sizes: Mapping[str, int], advice: str) -> tuple[str, list[str]]:
    """The part that holds the vibration, and a note on the choice."""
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
