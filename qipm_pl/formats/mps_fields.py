"""The three ways to cut a line of an MPS file into fields.

All return the same fields for a section, with "" for a name that was left blank:

    ROWS                    type, row
    COLUMNS, RHS, RANGES    column or set, row, value [, row, value]
    BOUNDS                  type, set, column [, value]
"""

import re
from collections.abc import Container
from itertools import pairwise

from qipm_pl.formats.source import to_number

BOUNDS_WITHOUT_VALUE = frozenset({"FR", "MI", "PL", "BV"})

_COMMENT_MARKS = ("$", "*")
# Fields start in columns 2, 5, 15, 25, 40 and 50. Columns 73 to 80 of a punched card numbered it.
_FIELD_EDGES = (0, 4, 14, 24, 39, 49, 72)
_CARD_WIDTH = 80


def free_fields(section: str, line: str, rows: Container[str], columns: Container[str]) -> list[str]:
    """Fields are separated by blanks. The names declared so far tell a missing set name and a comment."""
    words = line.split()
    if section == "COLUMNS" and "$" not in line and "*" not in line:  # most lines of most files
        return words
    if section == "ROWS":
        return _before_comment(words, 2, ())
    if section == "BOUNDS":
        words = _before_comment(words, 2, columns)
        if words[0].upper() in BOUNDS_WITHOUT_VALUE:
            unnamed = len(words) == 2 or (len(words) == 3 and words[1] in columns and words[2] not in columns)
        else:
            unnamed = len(words) == 3 and to_number(words[2]) is not None and words[1] in columns
        return [words[0], "", *words[1:]] if unnamed else words
    words = _before_comment(words, 2, rows)
    unnamed = section != "COLUMNS" and len(words) % 2 == 0 and words[0] in rows
    return ["", *words] if unnamed else words


def fixed_fields(section: str, line: str, rows: Container[str], columns: Container[str]) -> list[str]:
    """Fields stand in set columns, so names may hold spaces. A line that does not fit has no fields."""
    line = line.expandtabs()
    fields: list[str] = []
    for start, end in pairwise(_FIELD_EDGES):
        text = line[start:end].strip()
        if len(fields) >= 2 and text.startswith(_COMMENT_MARKS) and text not in rows and text not in columns:
            break
        if len(line) > end and not (line[end - 1].isspace() or line[end].isspace()):
            return []
        fields.append(text)
    else:
        if len(line) > _CARD_WIDTH:
            return []
    while fields and not fields[-1]:
        fields.pop()
    if section in ("ROWS", "BOUNDS"):
        return fields
    return fields[1:] if fields and not fields[0] else []


def aligned_fields(section: str, line: str, rows: Container[str], columns: Container[str]) -> list[str]:
    """Fields are two or more blanks apart. CPLEX and SCIP keep spaces in names, but not the fixed columns."""
    words = line.split(None, 1) if section in ("ROWS", "BOUNDS") else [line.strip()]
    return [*words[:-1], *re.split(r"\s\s+", words[-1])]


def _before_comment(words: list[str], first: int, names: Container[str]) -> list[str]:
    for place in range(first, len(words)):
        if words[place].startswith(_COMMENT_MARKS) and words[place] not in names:
            return words[:place]
    return words
