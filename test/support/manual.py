"""Reading the README and docs/."""

import re

from places import ROOT

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)


def fenced(page):
    """The language and the text of each code block."""
    return _FENCED.findall(PAGES[page].read_text("utf-8"))


def blocks(page, language):
    return [text for kind, text in fenced(page) if kind == language]


def shell_lines(page):
    """Each command of the shell blocks, on one line."""
    return list(filter(None, "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()))


def prose(page):
    """All but the code blocks."""
    return _FENCED.sub("", PAGES[page].read_text("utf-8"))


def spans(page):
    """The code that stands in the prose."""
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]
