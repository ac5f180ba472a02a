import re
from pathlib import Path

import msgspec

from agent.cli.main import COMMANDS
from agent.config.root import Config

DOCS = Path(__file__).parents[3] / "docs"


def words_in_code(text):
    return {word for code in re.findall(r"`([^`\n]+)`", text) for word in re.findall(r"\w+", code)}


def keys_of(kind):
    for field in getattr(kind, "fields", ()):
        yield field.encode_name
        yield from keys_of(field.type)
    inner = [getattr(kind, name) for name in ("type", "item_type", "value_type") if hasattr(kind, name)]
    for each in [*inner, *getattr(kind, "types", ())]:
        yield from keys_of(each)


def test_every_key_is_in_the_docs():
    keys = set(keys_of(msgspec.inspect.type_info(Config)))
    assert {"gateway", "scale", "ca"} <= keys
    assert keys - words_in_code("".join(page.read_text() for page in DOCS.rglob("*.md"))) == set()


def test_the_map_has_every_section_and_command_and_its_links_lead_somewhere():
    page = (DOCS / "reference/commands.md").read_text()
    assert {*Config.__struct_encode_fields__, *" ".join(COMMANDS).split()} - words_in_code(page) == set()
    for target, anchor in re.findall(r"\]\(([^#)]*)#?([^)]*)\)", page):
        headings = re.findall(r"^#+ (.+)", (DOCS / "reference" / (target or "commands.md")).read_text(), re.M)
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]
