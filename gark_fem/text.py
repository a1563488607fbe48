"""Numbers, names and tables as text, for the terminal and for Jupyter."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from math import floor, isfinite, log10
from textwrap import fill
from typing import Any

Json = dict[str, Any]
"""An object as it is printed with `--json`, saved, or handed to a template."""

WIDTH = 100


def printable(text: object) -> str:
    """Return the text with control characters escaped, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def number(value: float) -> float | None:
    """Return a number for JSON, in which null stands for one that is not known."""
    return float(value) if isfinite(value) else None


def signed(error: float) -> str:
    return f"{error:+.3e}" if error else "0"


def rounded(number: float) -> str:
    """Return the number with two significant digits."""
    value = float(f"{number:.2g}")
    return f"{value:,.0f}" if 10 <= value < 1e9 else f"{value:g}"


def counted(number: float, noun: str) -> str:
    """Return a count with its noun, such as "1 step" or "1,200 steps"."""
    return f"{round(number):,} {noun}{'' if round(number) == 1 else 's'}"


def with_bar(value: float, bar: float) -> str:
    """Return "value ± bar", with two digits of the bar and the value to the same place."""
    if not (bar > 0 and isfinite(bar) and isfinite(value)):
        return f"{value:.10g} ± {bar:.2g}"
    last, first = floor(log10(bar)) - 1, floor(log10(max(abs(value), bar)))
    if -6 <= last <= 0:
        return f"{value:.{-last}f} ± {bar:.{-last}f}"
    return f"{value:.{min(first - last + 1, 16)}g} ± {bar:.1e}"


@dataclass(frozen=True)
class Table:
    """A table whose first `labels` columns are words and align left. The others are numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1

    def __str__(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        if self.header:
            rows.insert(1, ["-" * width for width in widths])
        return "\n".join(
            "  ".join(
                cell.ljust(width) if k < self.labels else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in rows
        )

    def html(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            cells = (
                f'<{tag} style="text-align: {"left" if k < self.labels else "right"}">'
                f"{escape(printable(cell))}</{tag}>"
                for k, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        return (
            f"<table>{head}<tbody>{''.join(line(row, 'td') for row in self.rows)}</tbody></table>"
        )


@dataclass(frozen=True)
class Note:
    """A paragraph that starts with a label."""

    label: str
    text: str

    def __str__(self) -> str:
        lines = (printable(line) for line in f"{self.label}: {self.text}".split("\n"))
        return "\n".join(fill(line, WIDTH, subsequent_indent="  ") for line in lines)

    def html(self) -> str:
        return f"<p><b>{escape(printable(self.label))}:</b> {escape(printable(self.text))}</p>"


Block = Table | Note
