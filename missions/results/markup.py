"""Keeps users' text as text in pages and plots."""

from collections.abc import Iterable
from html import escape


def printable(text: object) -> str:
    """Spell out control characters and lone surrogates, which XML and UTF-8 cannot hold."""
    return "".join(
        each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in str(text)
    )


def as_html(text: object) -> str:
    return escape(printable(text))


def table(rows: Iterable[Iterable[object]], heading: Iterable[str] = ()) -> str:
    lines = ["".join(f"<th>{as_html(cell)}</th>" for cell in heading)]
    lines += ["".join(f"<td>{as_html(cell)}</td>" for cell in row) for row in rows]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines if line) + "</table>"
