"""Escaping of names and notes in exports, formatting of numbers, and text templates."""

import re
from collections.abc import Iterable
from pathlib import Path


def number(value: float) -> str:
    """Ten digits: more than any measurement, and free of binary noise."""
    return f"{value:.10g}"


def numbers(values: Iterable[float], separator: str = ",") -> str:
    return separator.join(map(number, values))


def one_line(text: str) -> str:
    """Line breaks and other unprintable characters become spaces."""
    return "".join(character if character.isprintable() else " " for character in text).strip()


def spreadsheet_text(text: str) -> str:
    """A quoted CSV field that no spreadsheet takes for a formula."""
    # Where the list separator is not the comma, a field can start after a semicolon too.
    inert = re.sub(r"""(^|[;,])(?=[\s"]*[=+\-@＝＋－＠])""", r"\1'", one_line(text))
    return '"' + inert.replace('"', '""') + '"'


def comment(text: str) -> str:
    """Printable ASCII that cannot end or continue a comment in C, Python or YAML."""
    plain = one_line(text).replace("°", "deg").encode("ascii", "backslashreplace").decode()
    # A backslash or a ??/ trigraph joins lines in C, and "coding:" is an order to Python.
    plain = re.sub(r"\\(?![xuU][0-9a-f]{2})", "/", plain)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=coding)(?=[:=])", " ", plain)


def template(name: str) -> str:
    return (Path(__file__).with_name("templates") / name).read_text(encoding="utf-8")
