"""A config as it was written: text, lists and sections that remember where they came from.

Values stay text until their setting's type is known. That is why a channel may be called `no` or `1`,
and why `1e3` is a number, whatever YAML 1.1 thinks of them.
"""

import codecs
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import yaml

from agent.errors import UsageError

MOST_BYTES = 1 << 20
MOST_ENTRIES = 100_000  # aliases are written out, so a short file can hold many
MERGE = "tag:yaml.org,2002:merge"
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass
class Entry:
    value: "str | list[Entry] | dict[str, Entry]"
    place: str  # such as "config.yaml, line 3"
    folder: Path  # where a relative path starts
    quoted: bool = False

    @property
    def is_blank(self) -> bool:
        return self.value == "" and not self.quoted

    @property
    def is_null(self) -> bool:
        return self.value in ("null", "Null", "NULL", "~") and not self.quoted

    def find(self, *keys: str | int) -> "Entry":
        """The entry under `keys`, or the nearest one above it that was written."""
        entry = self
        for key in keys:
            if isinstance(entry.value, list) and isinstance(key, int) and key < len(entry.value):
                entry = entry.value[key]
            elif isinstance(entry.value, dict) and key in entry.value:
                entry = entry.value[str(key)]
            else:
                break
        return entry


def read_document(path: Path) -> Entry:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: cannot read the config: {error.strerror}") from error
    if len(data) > MOST_BYTES:
        raise UsageError(f"{path}: this is no config: it is larger than {MOST_BYTES >> 20} MiB")
    text = re.sub(r"\r\n?", "\n", _decode(data)).replace("\xa0", " ")  # pasting from a web page brings those
    return _Reader(str(path), path.absolute().parent, numbered=True).read(text)


def document_of(value: object, place: str) -> Entry:
    """Python's dicts, lists, text, numbers and None, as if they had been written in a file."""
    if isinstance(value, Mapping):
        return Entry({str(key): document_of(item, place) for key, item in value.items()}, place, Path.cwd())
    if isinstance(value, Iterable) and not isinstance(value, str):
        return Entry([document_of(item, place) for item in value], place, Path.cwd())
    return Entry("null" if value is None else str(value), place, Path.cwd(), quoted=isinstance(value, str))


def apply_override(document: Entry, override: str) -> None:
    """Carry out one `--set dotted.key=value`. A number in the key picks a list's item, or adds the next."""
    origin = f"--set {override}"
    dotted, equals, text = override.partition("=")
    keys = re.sub(r"\[(\d+)\]", r".\1", dotted.strip()).split(".")
    if not equals or not all(keys):
        raise UsageError(f"{origin}: write it as dotted.key=value, such as summary.interval_s=5")
    entry = document
    for depth, key in enumerate(keys):
        entry = _step(entry, key, ".".join(keys[:depth]) or "the config", origin)
    vars(entry).update(vars(_Reader(origin, Path.cwd(), numbered=False).read(text)))


def _step(entry: Entry, key: str, parent: str, origin: str) -> Entry:
    fresh = Entry("", origin, Path.cwd())
    if entry.is_blank or entry.is_null:
        entry.value = [] if key == "0" else {}
    if isinstance(entry.value, dict):
        return entry.value.setdefault(key, fresh)
    if isinstance(entry.value, str):
        raise UsageError(f"{origin}: {parent} is a single value, with no '{key}' inside it")
    count = len(entry.value)
    if key not in map(str, range(count + 1)):
        raise UsageError(f"{origin}: {parent} is a list of {count}: pick an item by its number, counting from 0")
    if int(key) == count:
        entry.value.append(fresh)
    return entry.value[int(key)]


def _decode(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


class _Reader:
    def __init__(self, origin: str, folder: Path, *, numbered: bool) -> None:
        self.origin, self.folder, self.numbered = origin, folder, numbered
        self.entries = 0

    def read(self, text: str) -> Entry:
        try:
            node = yaml.compose(text, yaml.SafeLoader)
            return self._entry(node, node.start_mark.line) if node else Entry("", self.origin, self.folder)
        except yaml.MarkedYAMLError as error:
            raise UsageError(self._syntax_error(error, text)) from error
        except yaml.reader.ReaderError as error:
            place = self._place(text.count("\n", 0, error.position))
            raise UsageError(f"{place}: this is not plain text: it holds a control character") from error
        except (ValueError, OverflowError) as error:
            raise UsageError(f"{self.origin}: an escape between double quotes stands for no character") from error
        except RecursionError as error:
            raise UsageError(f"{self.origin}: it is nested too deeply, or an alias points at itself") from error

    def _place(self, line: int) -> str:
        return f"{self.origin}, line {line + 1}" if self.numbered else self.origin

    def _entry(self, node: yaml.Node, line: int) -> Entry:
        self.entries += 1
        place = self._place(line)
        if self.entries > MOST_ENTRIES:
            raise UsageError(f"{place}: the config holds more than {MOST_ENTRIES:,} values")
        if not node.tag.startswith("tag:yaml.org,2002:") or "/" in node.tag:
            raise UsageError(f"{place}: YAML tags are not understood; put a value that starts with ! in quotes")
        if isinstance(node, yaml.ScalarNode):
            return Entry(node.value, place, self.folder, quoted=bool(node.style))
        if isinstance(node, yaml.SequenceNode):
            return Entry([self._entry(item, item.start_mark.line) for item in node.value], place, self.folder)
        return Entry(self._section(node), place, self.folder)

    def _section(self, node: yaml.Node) -> dict[str, Entry]:
        own: dict[str, Entry] = {}
        merged: dict[str, Entry] = {}
        for key, value in node.value:
            entry = self._entry(value, key.start_mark.line)
            if not isinstance(key, yaml.ScalarNode):
                raise UsageError(f"{entry.place}: a key must be a single word")
            if key.tag == MERGE:
                for other in entry.value if isinstance(entry.value, list) else [entry]:
                    if not isinstance(other.value, dict):
                        raise UsageError(f"{entry.place}: << needs the alias of a section")
                    merged = other.value | merged
            elif key.value in own:
                raise UsageError(f"{entry.place}: the key '{key.value}' is repeated (first at {own[key.value].place})")
            else:
                own[key.value] = entry
        return merged | own

    def _syntax_error(self, error: yaml.MarkedYAMLError, text: str) -> str:
        problem, context = error.problem or "", error.context or ""
        line = error.problem_mark.line if error.problem_mark else 0
        opened = error.context_mark.line if error.context_mark else line
        if "'\\t'" in problem:
            cause = "YAML takes no tab here: use spaces"
        elif "cannot start any token" in problem:
            cause = f"remove the {problem.split()[2]}, or put the value in quotes"
        elif "double-quoted" in context and "escape" in problem:
            cause = "a backslash between double quotes starts an escape: use single quotes"
        elif "quoted scalar" in context:
            line, cause = opened, "a quote is never closed"
        elif "flow" in context:
            line, cause = opened, f"look for a missing comma or closing bracket: {problem}"
        elif "simple key" in context:
            line, cause = opened, "a key needs a colon and a space after it"
        elif "mapping values" in problem or "block" in context or "entries are not allowed" in problem:
            cause = "check the indentation of this line, and the colon and space after each key here and just above"
        elif "single document" in context:
            cause = "a second document starts here: remove the ---"
        else:
            cause = problem
        last = text.rstrip().count("\n")
        return f"{self._place(min(line, last))}: not valid YAML: {cause}"
