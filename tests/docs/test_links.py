"""Every link of the manual leads somewhere, and so does every mention of it in the code."""

import re

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CODE = ("adapters", "deploy", "engine", "service", "tests")
SUFFIXES = {".cs", ".html", ".js", ".py", ".service", ".toml", ".xml", ".yaml", ".yml"}


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them, with -1, -2 and so on after a heading that repeats."""
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    names = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    return {f"{name}-{n}" if (n := names[:i].count(name)) else name for i, name in enumerate(names)}


def links(page):
    """Each link within the repository, as its file and its anchor."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def leads_somewhere(file, anchor):
    return file.exists() and (not anchor or anchor in anchors(file))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert [f"{file}#{anchor}" for file, anchor in links(page) if not leads_somewhere(file, anchor)] == []


def test_every_page_can_be_reached_from_the_readme():
    reached = [PAGES[0]]
    for page in reached:
        reached += {file for file, _ in links(page) if file in PAGES and file not in reached}

    assert sorted(set(PAGES) - set(reached)) == []


def test_the_code_names_only_pages_that_exist():
    files = [path for folder in CODE for path in (ROOT / folder).rglob("*") if path.suffix in SUFFIXES]
    named = [
        (path, *found)
        for path in files
        for found in re.findall(r"\b(docs/[\w/-]+\.md)#?([\w-]*)", path.read_text("utf-8"))
    ]

    assert named
    assert [(path, page) for path, page, anchor in named if not leads_somewhere(ROOT / page, anchor)] == []
