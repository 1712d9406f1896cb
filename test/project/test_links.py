"""Every relative link, anchor and image of the manual resolves, and nothing in docs/ is out of reach."""

import re

import pytest
from manual import PAGES, prose
from places import ROOT


def links(page):
    """The file and the anchor of each."""
    targets = re.findall(r'(?:\]\(|<img src=")(?!\w+:)([^)#"]*)#?([^)"]*)', re.sub(r"`[^`]+`", "", prose(page)))
    return [((PAGES[page].parent / name).resolve() if name else PAGES[page], anchor) for name, anchor in targets]


def anchors(page):
    """As GitHub names the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_every_link_resolves(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path.name))
    ]
    assert not broken


def test_the_readme_links_to_every_page_and_every_image_is_shown():
    assert not set((ROOT / "docs").glob("*.md")) - {path for path, _ in links("README.md")}
    assert not set((ROOT / "docs" / "images").iterdir()) - {path for page in PAGES for path, _ in links(page)}
