"""Text in any usual encoding, and numbers and times as people spell them."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from io import TextIOWrapper
from pathlib import Path

from drivers.files.contents import Unreadable

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (
    (b"\xd0\xcf\x11\xe0", "it is a spreadsheet of the old kind; save it as xlsx or CSV"),
    (b"PAR1", "it is a Parquet file; save it as CSV"),
    (b"SQLite format", "it is a database; export the table as CSV"),
    (b"7z\xbc\xaf", "it is a 7z archive; unpack it first"),
    (b"Rar!", "it is a RAR archive; unpack it first"),
    (b"\x28\xb5\x2f\xfd", "it is packed with zstd; unpack it first"),
)
_COMMENT = re.compile(r"\s*(#(?!N/?[AV]|\w+[!?]|DIV)|//|%|;(?=\s*[^\W\d]))")
_MISSING = re.compile(r"(?i)[+-]?(nan|inf(inity)?|1\.#\w+)|n/?a|null|none|nil|err(or)?|ovf|#.+[!?]|#n/?[av]|-*|\?")
_TOTAL = re.compile(
    r"(?i)((grand|sub) ?)?(totals?|sum|summe|gesamt\w*|mean|average|avg|mittelwert|median|min|max|minimum|maximum|count"
    r"|std\w*):?"
)
_PLAIN_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?([eE][+-]?\d+)?")
_NUMBER = re.compile(r"[+-]?(\d+([.,' ]\d+)*[.]?|[.,]\d+)([eEdD][+-]?\d+)?")
_BOOKKEEPERS_MINUS = re.compile(r"\((.+)\)|(.+)-")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ]\d{3})+")
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\ufeff": None})
_LOOKALIKES |= {0xFF00 + offset: chr(0x20 + offset) for offset in range(1, 0x5F)}  # full-width forms
_CLOCK = re.compile(
    r"(?<![\d:])(?:(\d{1,2}):)?(\d{1,2}):(\d{1,2})(?:([.,:])(\d+))?"
    r"(?:\s*([AaPp])\.?[Mm]\.?)?(?:\s*(?:Z|UTC|GMT))?(?:\s*([+-])(\d\d):?(\d\d)?)?"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(?<!\d)(?:(?P<iso>(\d{4})[-/.](\d\d?)[-/.](\d\d?))"
    r"|(?P<first>\d\d?)(?P<mark>[-/. ])(?P<second>\d\d?|[A-Za-z]{3,9})(?P=mark)(?P<year>\d{4}|\d\d)(?![\d:])"
    r"|(?P<month>[A-Za-z]{3,9}) (?P<day>\d\d?),? (?P<late_year>\d{4}))"
)
DAY_S = 86_400


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("vibgate-cp1252", _as_windows)


def open_text(path: Path) -> TextIOWrapper:
    """Open UTF-8, UTF-16, UTF-32 or Windows text, with any line end."""
    with path.open("rb") as file:
        head = file.read(1024)
    encoding = next((name for bom, name in _BOMS if head.startswith(bom)), None)
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if not encoding and max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if head[257:262] == b"ustar":
        raise Unreadable("it is a tar archive; unpack it first")
    text = head.decode(encoding or "latin-1", "ignore").rstrip("\0")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > 0.02 * len(text):
        unknown = (
            "it is in no format that vibgate reads: WAV, FLAC, text tables, JSON, xlsx, MAT, HDF5, npy, TDMS, LVM, "
            "UFF or IDE"
        )
        raise Unreadable(next((cause for magic, cause in _NOT_TEXT if head.startswith(magic)), unknown))
    return path.open(encoding=encoding or "utf-8-sig", errors="replace" if encoding else "vibgate-cp1252")


def encoding_doubts(path: Path, words: Iterable[str]) -> list[str]:
    """A warning that shows the first of these words, if `open_text` falls back on Windows 1252 in the file."""
    if word := next(iter(words), None):
        with open_text(path) as file:
            file.reconfigure(errors="strict")
            try:
                while file.read(1 << 20):
                    pass
            except UnicodeDecodeError:
                return [f"its encoding is guessed to be Windows 1252; if {word[:40]!r} is wrong, save it as UTF-8"]
    return []


def last_text(path: Path) -> str:
    """The end of a file in any encoding, where only ASCII matters."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 1024))
        return without_padding(file.read().decode("latin-1"))


def without_padding(text: str) -> str:
    """A card that lost power pads its file with NUL, and old programs end theirs with Ctrl-Z."""
    return text.replace("\0", "").replace("\x1a", "")


def trim(cell: str) -> str:
    """A cell without padding, quotes, typographic signs, or the marks by which a spreadsheet keeps it as text."""
    cell = cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_LOOKALIKES))
    return cell.strip().removeprefix('="').strip("\"' \t").removesuffix(";")


def is_comment(line: str, separator: str = ";") -> bool:
    return bool(_COMMENT.match(line)) or (separator != ";" and line.startswith(";"))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_total(cell: str) -> bool:
    """Whether a cell may head one of the rows that a spreadsheet adds below a table."""
    return bool(_TOTAL.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_PLAIN_NUMBER.fullmatch(cell)) or any(parse_number(cell, mark) is not None for mark in ".,")


def are_plain_numbers(cells: Sequence[str]) -> bool:
    """A quick answer for the usual column."""
    return bool(cells) and all(map(_PLAIN_NUMBER.fullmatch, cells))


def may_be_grouped(cell: str) -> bool:
    """Whether the marks in a number could all separate thousands, as in 1,234."""
    return bool(_GROUPED.fullmatch(cell))


def parse_number(cell: str, decimal: str) -> float | None:
    if (plain := _PLAIN_NUMBER.fullmatch(cell)) and (not plain[1] or plain[1][0] == decimal):
        return float(cell.replace(",", "."))
    if negative := _BOOKKEEPERS_MINUS.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    if not _NUMBER.fullmatch(cell):
        return None
    whole, _, fraction = cell.partition(decimal)
    if may_be_grouped(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    try:
        return float((f"{whole}.{fraction}" if fraction else whole).lower().replace("d", "e"))
    except ValueError:
        return None


def is_moment(cell: str) -> bool:
    """Whether a cell is a date, a time of day or both."""
    rest = _CLOCK.sub("", _DATE.sub("", cell, 1), 1)
    return rest != cell and bool(re.fullmatch(r"[\sT_,\[\]]*|\s*([A-Z][a-z]{2},?|[A-Z]{3,4}|\d+ days?)\s*", rest))


def time_of_day(cell: str) -> float | None:
    """Seconds since midnight UTC, which a time zone can push outside the day."""
    found = _CLOCK.search(cell)
    if not found:
        return None
    hour, minute, second, mark, fraction, half, sign, zone_hours, zone_minutes = found.groups()
    if hour is None and fraction is None:  # 12:30 is hours and minutes, 12:30.5 minutes and seconds
        hour, minute, second = minute, second, 0
    hours = int(hour) % 12 + 12 * (half in "Pp") if half and hour else int(hour or 0)
    seconds: float = hours * 3600 + int(minute) * 60 + int(second)
    if fraction:  # after a colon it counts milliseconds, which are not always padded
        seconds += int(fraction) / 10 ** max(len(fraction), 3 if mark == ":" else 0)
    if sign:
        seconds -= int(f"{sign}1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
    return seconds


def midnight_of(text: str) -> float | None:
    """The epoch seconds at which the first date in a text begins. None also for one like 01/02/2024."""
    found = _DATE.search(text)
    if not found:
        return None
    try:
        if found["iso"]:
            year, month, day = (int(part) for part in found.group(2, 3, 4))
        elif name := found["month"] or (found["second"].isalpha() and found["second"]):
            year, day = int(found["year"] or found["late_year"]), int(found["day"] or found["first"])
            month = _MONTHS.index(name[:3].lower()) + 1
        else:
            year, day, month = int(found["year"]), int(found["first"]), int(found["second"])
            if found["mark"] != "." and day != month and max(day, month) <= 12:
                return None
            day, month = (month, day) if month > 12 else (day, month)
        return datetime(year + 2000 * (year < 70) + 1900 * (70 <= year < 100), month, day, tzinfo=UTC).timestamp()
    except ValueError:
        return None


def ambiguous_date(cells: Sequence[str]) -> str | None:
    """The warning for a date such as 01/02/2024 among a row's cells."""
    dates = (found[0] for cell in cells if (found := _DATE.search(cell)) and midnight_of(cell) is None)
    if date := next(dates, None):
        return f"the date {date} is not used, as it does not read one way only; write it as year-month-day"
    return None


def epoch_of(text: str) -> float | None:
    """The date and time in a text, taken as UTC unless it names its offset."""
    midnight = midnight_of(text)
    return None if midnight is None else midnight + (time_of_day(text) or 0.0)
