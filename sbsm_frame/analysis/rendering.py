"""Titled tables as plain text or as HTML. Every cell is text, and stays text."""

import textwrap
from html import escape
from typing import NamedTuple

_NOTE_WIDTH = 100
_RULE = "1px solid #888"


class Grid(NamedTuple):
    lines: list[list[str]]
    rules_above: tuple[int, ...] = ()
    rules_before: tuple[int, ...] = ()
    text_columns: int = 0  # this many are set to the left, the rest to the right
    has_header: bool = False


class Section(NamedTuple):
    title: str
    grid: Grid
    note: str = ""


def as_text(title: str, sections: list[Section]) -> str:
    out = [title, "=" * len(title)]
    for section in sections:
        body = [*_text_lines(section.grid), *textwrap.wrap(section.note, _NOTE_WIDTH)]
        out += ["", section.title, *(f"  {line}".rstrip() for line in body)]
    return "\n".join(out)


def _text_lines(grid: Grid) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid.lines, strict=True)]

    def joined(cells: list[str], gap: str, rule: str) -> str:
        gaps = ["", *(rule if at in grid.rules_before else gap for at in range(1, len(cells)))]
        return "".join(before + cell for before, cell in zip(gaps, cells, strict=True))

    out = []
    for number, line in enumerate(grid.lines):
        if number in grid.rules_above:
            out.append(joined(["-" * width for width in widths], "--", "-+-"))
        padded = [
            (str.ljust if at < grid.text_columns else str.rjust)(cell, widths[at])
            for at, cell in enumerate(line)
        ]
        out.append(joined(padded, "  ", " | "))
    return out


def as_html(title: str, sections: list[Section]) -> str:
    # The classes stop a notebook from typesetting what stands between two dollar signs.
    out = [f'<div class="tex2jax_ignore mathjax_ignore"><h3>{escape(title)}</h3>']
    for section in sections:
        out += [f"<h4>{escape(section.title)}</h4>", _html_table(section.grid)]
        out += [f'<p style="opacity:.75;max-width:50em">{escape(section.note)}</p>'] if section.note else []
    return "\n".join([*out, "</div>"])


def _html_table(grid: Grid) -> str:
    def cell(text: str, number: int, at: int) -> str:
        style = f"padding:1px 8px;text-align:{'left' if at < grid.text_columns else 'right'}"
        style += f";border-top:{_RULE}" if number in grid.rules_above else ""
        style += f";border-left:{_RULE}" if at in grid.rules_before else ""
        tag = "th" if number == 0 and grid.has_header else "td"
        return f'<{tag} style="{style}">{escape(text)}</{tag}>'

    rows = (
        "".join(cell(text, number, at) for at, text in enumerate(line))
        for number, line in enumerate(grid.lines)
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    style = "border-collapse:collapse;margin-left:0;font-variant-numeric:tabular-nums"
    return f'<table style="{style}">{body}</table>'
