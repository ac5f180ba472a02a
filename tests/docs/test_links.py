import re

import pytest

from tests.rigs.manual import PAGES, ROOT, prose_of

CODE_FOLDERS = ("agent", "benchmarks", "drivers", "systemd", "tests")


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    """Each link inside the project, as the file that it leads to and an anchor, which may be empty."""
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose_of(page)):
        target, _, anchor = link.partition("#")
        yield ((ROOT / page).parent / target).resolve() if target else ROOT / page, anchor


@pytest.mark.parametrize("page", PAGES)
def test_every_link_and_anchor_resolves(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links_of(page)
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]
    assert broken == []


def test_the_readme_links_every_page():
    linked = {target for target, _ in links_of("README.md")}
    assert [page for page in PAGES if (ROOT / page).resolve() not in linked] == ["README.md"]


def test_every_docs_path_in_the_code_exists():
    files = [path for folder in CODE_FOLDERS for path in (ROOT / folder).rglob("*")]
    files = [path for path in files if path.suffix in (".py", ".js", ".html", ".sh", ".service")]
    mentions = {
        (path.relative_to(ROOT).as_posix(), mention)
        for path in [*files, ROOT / "config.yaml", ROOT / "Makefile", ROOT / "pyproject.toml"]
        for mention in re.findall(r"\bdocs/[\w/-]+(?:\.\w+)?", path.read_text(encoding="utf-8"))
    }
    assert mentions
    assert {(file, mention) for file, mention in mentions if not (ROOT / mention).exists()} == set()
