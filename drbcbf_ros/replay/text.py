"""Keeping names from a bag as mere text, in a terminal and in a spreadsheet."""

from __future__ import annotations

MAX_LENGTH = 2000


def printable(text: str) -> str:
    """One line with no control character, so that it can neither steer a terminal nor pose as a line of ours."""
    if len(text) > MAX_LENGTH:
        text = text[:MAX_LENGTH] + "..."
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula, even if it splits the line at semicolons."""
    text = printable(text).replace(";", ",")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
