"""An LP file's sections, each as a list of tokens."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from cutplane._files.text_files import MAX_FILE_BYTES, numbered_lines

_SECTION = re.compile(
    r"\s*(?:(?P<objective>(?:min|max)(?:imi[sz]e|imum)?(?:\s+multi-objectives?)?)"
    r"|(?P<rows>subject\s+to|such\s+that|s\.?t\.?)"
    r"|(?P<more_rows>lazy\s+constraints(?:\s+-?\d\s*$)?|user\s+cuts)"
    r"|(?P<bounds>bounds?)|(?P<binary>bin|binary|binaries)"
    r"|(?P<other>semi-continuous|semis?|sos[12]?|general\s+constraints|pwl\w*)"
    r"|(?P<integer>gen|generals?|int|integers?)|(?P<end>end))(?=[\s:]|$)",
    re.IGNORECASE,
)
_IN_BRACKETS = r"\[[^\s\[\]]*\]"
_TOKEN = re.compile(
    rf"(?P<label>(?:{_IN_BRACKETS}|[^\s+\-<>=:])++\s*:)"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?(?![^\s+\-<>=]))"
    r"|(?P<other>->|[\[\]*^])|(?P<sense>[<>]=?|=[<>=]?)|(?P<sign>[+-])"
    rf"|(?P<name>(?:(?<!\S)\(|[^\s+\-<>=:*^,/.()\[\]])(?:[^\s+\-<>=:*^\[\]]|{_IN_BRACKETS})*)"
    r"|(?P<stray>\S)",
    re.IGNORECASE,
)
# What Gurobi and CPLEX write before each of several objectives.
_PRIORITIES = re.compile(r"\b(?:priority|weight|abstol|reltol)\s*=\s*\S+", re.IGNORECASE)
# Dashes, mathematical signs and powers, as a word processor leaves them.
_OPERATORS = ("Pd", "Sm", "No")


class Token(NamedTuple):
    kind: str | None
    text: str
    line: int


def read_sections(path: str | os.PathLike[str]) -> dict[str, list[Token]]:
    """Under "keywords" are the headings that would be misread if a variable had their name."""
    sections: dict[str, list[Token]] = defaultdict(list)
    section, title, lines = "", "", _uncommented(path)
    for number, line in lines:
        if header := _header(line, number, section):
            section, title, line = str(header.lastgroup), header[0].strip(), line[header.end() :]
            if section in ("binary", "integer", "bounds"):
                sections["keywords"].append(Token(section, title, number))
        if section == "end":
            if any(later.strip().lower() == "end" for _, later in lines):
                raise ValueError(f"line {number}: the file has a second End after this one")
            return sections
        if line.strip() and section == "other":
            raise ValueError(f"line {number}: with a {title} section the set is not a polytope")
        if line.strip() and not section:
            raise ValueError(f"line {number}: expected Minimize or Maximize, as in CPLEX's format")
        if section == "objective" and "multi" in title.lower():
            line = _PRIORITIES.sub("", line)
        tokens = (_token(match, number) for match in _TOKEN.finditer(line))
        sections[section.removeprefix("more_")] += tokens
    raise ValueError("no line says End: the file is cut short, or is not an LP file")


def _uncommented(path: str | os.PathLike[str]) -> Iterator[tuple[int, str]]:
    for number, line in numbered_lines(path, MAX_FILE_BYTES):
        text, _, comment = line.partition("\\")
        if re.match(r"\*.*\*\\\s*[^\s\\]", comment):
            raise ValueError(f"line {number}: a comment runs to the end of its line, past *\\")
        yield number, text


def _header(line: str, number: int, section: str) -> re.Match[str] | None:
    """A keyword may also start a row, as a variable's name or as a label."""
    if (header := _SECTION.match(line)) is None:
        return None
    kind, rest = header.lastgroup, line[header.end() :].strip()
    if rest == ":" or (rest.startswith(":") and header[0].strip().lower() == "bounds"):
        raise ValueError(f"line {number}: {header[0].strip()!r} may be a section or a row's label")
    if not rest:
        return header
    if kind == "end" or re.match(r"[:<>=]|free\b", rest, re.IGNORECASE):
        return None
    if kind in ("objective", "rows"):
        return header if section in ("", "objective" * (kind == "rows")) else None
    return None if rest[0] in "+-" and kind not in ("bounds", "more_rows") else header


def _token(match: re.Match[str], number: int) -> Token:
    text = match[0]
    if match.lastgroup == "name":
        foreign = "" if text.isascii() else [mark for mark in text if not mark.isascii()]
        has_operator = any(
            unicodedata.category(mark) in _OPERATORS or mark == "\xb7" for mark in foreign
        )
        if has_operator or text.count("(") != text.count(")"):
            raise ValueError(f"line {number}: {text[:40]!r} is neither a name nor a linear term")
    return Token(match.lastgroup, text, number)
