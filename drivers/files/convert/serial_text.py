"""What firmware prints to a serial monitor, as a text table: `09:05:07.120 -> X: 0.02  Y: 0.07  Z: 9.81 m/s^2`."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

from drivers.files.contents import Unreadable
from drivers.files.convert.scratch import Converted, Scratch
from drivers.files.quantities import names_axis
from drivers.files.text import is_comment, last_text, open_text, trim, without_padding
from drivers.files.units import is_unit, split_unit

_HEAD_LINES = 1000
_LONGEST_LINE = 2000
_RAREST_SHARE = 0.25  # of the commonest form of line; a rarer one is a message between the samples
_LEAST_WHOLE_SHARE = 0.8
_MOMENT = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+(?![\d.]))?Z?"
_STAMP = re.compile(rf"\s*(?:\[\s*(?P<bracketed>{_MOMENT}|\d+\.\d+)\s*]|(?P<bare>{_MOMENT}))\s*(?P<arrow>-?>|:(?!\d))?")
_NUMBER = r"(?<![\w^/.])(?<!\w\[)([+-]?(?:\d+(?:{mark}\d*)?(?:[eE][+-]?\d+)?|nan\b|inf\b|ovf\b))"
_LABEL = re.compile(r"""[^\W\d][\w)\]²^"]*\s*[:=]\s*[(\[]?$""")
_TUPLE = re.compile(r"\s*\([^(),]+(, [^(),]+)+\)\s*")  # as Python prints
_PUNCTUATION = " \t,;|:=>\"'{}"

Form = tuple[str, ...]  # the text around a line's numbers


class _Line(NamedTuple):
    form: Form
    numbers: list[str]
    stamp: str = ""
    is_monitored: bool = False  # the stamp stands before the line, and is not a cell of it


def convert(path: Path, scratch: Scratch) -> Converted | None:
    """None for a text that is a table as it stands."""
    with open_text(path) as file:
        texts = (without_padding(line) for line in iter(lambda: file.readline(_LONGEST_LINE), ""))
        head = list(islice(texts, _HEAD_LINES))
        body = [text for text in head[len(head) // 2 :] if text.strip() and not is_comment(text)]
        if not _is_serial_text(body[-60:]):
            return None
        number = _number_pattern(body)
        lines = [_parse(text, number) for text in head]
        usual = _usual_forms([line for text in body if (line := _parse(text, number)).numbers])
        forms, warnings = list(dict.fromkeys(line.form for line in lines if line.form in usual)), list[str]()
        first = next(at for at, line in enumerate(lines) if line.form in forms)
        comments = [["# " + _STAMP.sub("", text, 1).replace('"', "")] for text in head[:first]]
        stamped = any(line.stamp for line in lines[first:])
        headings = ["time"] * stamped + _headings(forms, lines[:first])
        rows = _rows(chain(lines, (_parse(text, number) for text in texts)), forms, stamped, warnings)
        table = scratch.write_table(chain(comments, [headings], rows))
    if not last_text(path).endswith(("\n", "\r")):  # the table reader will judge whether the last row is whole
        os.truncate(table, table.stat().st_size - 1)
    return Converted(table, "serial text", warnings=warnings)


def _is_serial_text(texts: Sequence[str]) -> bool:
    """Whether most lines have a monitor's time stamp, or a label before a number that varies."""
    number = _number_pattern(texts)
    timeless = (re.sub(rf"(?<=[,;|\t]){_MOMENT}", "", text) for text in texts)  # T09:05 is no label and number
    lines = [line for text in timeless if (line := _parse(text, number)).numbers]
    labelled = [values for line in lines if (values := _labelled_numbers(line))]
    varying = len(labelled) if len(set(labelled)) > len(labelled) / 4 else 0  # or they are names, such as FIC:101
    all_labelled = sum(len(_labelled_numbers(line)) == len(line.numbers) for line in lines)
    tuples = sum(bool(_TUPLE.fullmatch(text)) for text in texts)
    return max(varying, all_labelled, tuples, sum(line.is_monitored for line in lines)) > len(texts) / 2


def _labelled_numbers(line: _Line) -> tuple[str, ...]:
    """Empty for a table's row that has a label in just one of its later cells."""
    found = tuple(value for before, value in zip(line.form, line.numbers, strict=False) if _LABEL.search(before))
    return found if _LABEL.search(line.form[0]) or len(found) >= len(line.numbers) / 2 else ()


def _usual_forms(lines: Sequence[_Line]) -> set[Form]:
    """The commonest form of each kind of line that carries samples. Its other forms are damaged lines."""
    kinds = defaultdict[str, Counter[Form]](Counter)
    for line in lines:
        kinds[_letters(line.form)][line.form] += 1
    most = max(forms.total() for forms in kinds.values())
    usual = set()
    for forms in (forms for forms in kinds.values() if forms.total() >= _RAREST_SHARE * most):
        form, count = forms.most_common(1)[0]
        if count < _LEAST_WHOLE_SHARE * forms.total():
            raise Unreadable("its lines differ in their count of numbers or in the signs between them")
        usual.add(form)
    return usual


def _letters(form: Form) -> str:
    return "".join(filter(str.isalpha, "".join(form)))


def _number_pattern(texts: Sequence[str]) -> re.Pattern[str]:
    text = "".join(_STAMP.sub("", text, 1) for text in texts)
    has_decimal_commas = re.search(r"\d,0\d", text) and not re.search(r"\d\.\d|\d,-|,\d+,\d", text)
    return re.compile(_NUMBER.format(mark="," if has_decimal_commas else r"\."))


def _parse(text: str, number: re.Pattern[str]) -> _Line:
    text = text if text.isascii() else trim(text)
    stamp = _STAMP.match(text)
    parts = number.split(text[stamp.end() :] if stamp else text)
    form = tuple(" ".join(part.split()) for part in parts[::2])
    if not stamp:
        return _Line(form, parts[1::2])
    rest = text[stamp.end("bare") if stamp["bare"] else stamp.end() :]
    stands_apart = re.match(r" +-?\d+\.\d+,", rest) if stamp["bare"] else not rest.startswith((",", ";"))
    is_monitored = bool(stamp["arrow"] or stands_apart)
    return _Line(form, parts[1::2], stamp["bracketed"] or stamp["bare"], is_monitored)


def _headings(forms: Sequence[Form], above: Sequence[_Line]) -> list[str]:
    """From the labels, or else from a line of names above the samples."""
    headings = [heading for form in forms for heading in _labels(form)]
    for line in reversed(above if not any(headings) else []):
        names = re.split(r"\s*[,;|]\s*" if re.search("[,;|]", line.form[0]) else r"\s+(?![(\[])", line.form[0])
        if not line.numbers and len(names) == len(headings) and ":" not in line.form[0]:
            return names
    return [heading or f"ch{number}" for number, heading in enumerate(headings, 1)]


def _labels(form: Sequence[str]) -> list[str]:
    """A heading for each number of a line. A unit at the end of the line holds for all its axes."""
    units, labels = zip(*map(_unit_and_label, form[1:]), strict=True)
    names = _completed([_bare(form[0]), *labels[:-1]])
    shared = "" if any(units[:-1]) else units[-1]
    headings = []
    for name, unit in zip(names, units, strict=True):
        unit = unit or (shared if name[-1:] in ("", "]") or names_axis(name[-1]) else "")
        headings.append(f"{name} ({unit})" if unit else name)
    return headings


def _unit_and_label(text: str) -> tuple[str, str]:
    """The text after a number may begin with its unit, and goes on with the next number's label."""
    word, _, rest = re.sub(r"[\s,;|]+", " ", text, count=1).partition(" ")
    unit = word.strip("()[]")
    if is_unit(unit) and unit != "-" and not rest.startswith((":", "=")):
        return unit, _bare(rest)
    return "", _bare(text)


def _bare(label: str) -> str:
    return label.lstrip(_PUNCTUATION + ")]").rstrip(_PUNCTUATION + "([")


def _completed(labels: list[str]) -> list[str]:
    """A label for each number. A title holds for the axes after it, as in `Gyro X: 1, Y: 2`."""
    names, title = [], ""
    for at, following in pairwise(sorted({0, *(at for at, label in enumerate(labels) if label), len(labels)})):
        start, _, end = labels[at].rpartition(" ")
        title = (re.split(r"[,=]", start.strip(_PUNCTUATION))[0] or title) if names_axis(end) else ""
        names += _spread(f"{title} {end}" if title else labels[at], following - at)
    return names


def _spread(label: str, count: int) -> list[str]:
    """Names for the numbers that follow one label, such as `X,Y,Z=`, `Accel:` or `a/g:`."""
    if count == 1 or names_axis(label.rpartition(" ")[2]):
        return [label, *[""] * (count - 1)]
    sensors = label.split("/") if re.fullmatch(r"\w+(/\w+)+", label) else []
    for names in (label.split(","), [sensor + axis for sensor in sensors for axis in "xyz"]):
        if len(names) == count:
            return [name.strip() for name in names]
    name, unit = split_unit(label)
    return [name and f"{name}[{at}]" + (f" ({unit})" if unit and name != label else "") for at in range(count)]


def _rows(lines: Iterable[_Line], forms: Sequence[Form], stamped: bool, warnings: list[str]) -> Iterator[list[str]]:
    """A row gathers one line of each form. A damaged line keeps its place, without its numbers."""
    by_letters = {_letters(form): form for form in forms}
    gathered: dict[Form, _Line] = {}
    odd = first_odd = 0

    def row() -> list[str]:
        stamp = [next(iter(gathered.values())).stamp] * stamped
        whole = {form: line.numbers for form, line in gathered.items() if line.form == form}
        return stamp + [cell for form in forms for cell in whole.get(form, ["nan"] * (len(form) - 1))]

    for number, line in enumerate(lines, 1):
        is_whole = line.form in forms
        if not is_whole and not (gathered and line.numbers):
            continue
        if not is_whole:
            odd, first_odd = odd + 1, first_odd or number
        if form := line.form if is_whole else by_letters.get(_letters(line.form)):
            if form in gathered:
                yield row()
                gathered.clear()
            gathered[form] = line
    if any(line.form == form for form, line in gathered.items()):
        yield row()
    if odd:
        warnings.append(f"line {first_odd}: a line that is unlike the samples is not used ({odd} in all)")
