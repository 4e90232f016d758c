"""Names from a file, made safe to show: on a terminal, and in a spreadsheet."""

import re

QUOTED_LENGTH = 40

# What a spreadsheet would turn into a truth value or a date, although it starts with a letter.
_CONVERTED_WORD = re.compile(
    r"true|false|(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?)[-/ .]?\d[-\d/ ,]*",
    re.IGNORECASE,
)


def printable(text: str) -> str:
    """`text` with control codes and invisible characters spelled out as escapes."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def quoted(text: str) -> str:
    """A short, printable quotation of `text` for a message."""
    return f"'{printable(text[:QUOTED_LENGTH])}{'...' if len(text) > QUOTED_LENGTH else ''}'"


def text_cell(name: str) -> str:
    """`name` as a CSV cell that a spreadsheet keeps as text.

    A name that could be taken for a formula, a number or a date gets a leading apostrophe. So does one that
    starts with an apostrophe, so removing one leading apostrophe always undoes it.
    """
    text = printable(name)
    if not text or ((text[0].isalpha() or text[0] == "_") and not _CONVERTED_WORD.fullmatch(text.rstrip())):
        return text
    return f"'{text}"
