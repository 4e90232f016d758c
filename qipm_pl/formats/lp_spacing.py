"""Whether a word of an LP file such as `plan-1` or `2x4` is one name, or arithmetic.

Gurobi and other programs put spaces between all tokens, and leave names alone. A person may type `3x-2y`.
So a file has a *spaced* reading, where only spaces separate tokens, and a *compact* one, where signs and
digits do too. They differ in the *doubtful* words, and the way the whole file uses those decides:

1. If the opening comment names one of `SPACED_WRITERS`, they are names. The exception is a row that seems to
   have been added by hand, where they are made of the file's other variables.
2. Otherwise they are arithmetic, unless most are used as names are: a name recurs whole, its pieces do not
   appear alone, and it follows a coefficient, as in `3 plan-1`. PuLP's opening comment counts for names.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from qipm_pl.core.cells import quoted
from qipm_pl.core.limits import check_deadline
from qipm_pl.formats.lp_tokens import TOKENS_BETWEEN_CHECKS, compact_tokens, spaced_token, spaced_words
from qipm_pl.formats.source import FormatError, Source
from qipm_pl.formats.writers import Writer

_T = TypeVar("_T")

# These always write the spaced form. PuLP does too, but is harder to recognise.
SPACED_WRITERS = (Writer.GUROBI, Writer.HIGHS, Writer.SCIP, Writer.OR_TOOLS)


def read_as_meant(source: Source, read: Callable[[bool], _T]) -> _T:
    """`read(spaced)` parses the file in one of the two ways. A choice that is not certain gets a warning."""
    usage = _Usage(source)
    if not usage.doubtful:
        return read(False)
    spaced = usage.favours_names()
    try:
        model = read(spaced)
    except FormatError as failure:
        # A slip in a typed file must not turn into a name, so the other reading needs support of its own.
        if not (spaced or usage.allows_names()):
            raise
        source.warnings.clear()
        try:
            model = read(not spaced)
        except FormatError as other:
            raise max(failure, other, key=lambda error: error.line or 0) from None
        usage.warn(not spaced, certain=spaced and source.writer not in SPACED_WRITERS)
        return model
    if spaced:
        usage.warn(spaced, certain=usage.proves_names())
    elif usage.hints_at_names() and _parses(source, read):
        usage.warn(spaced, certain=False)
    return model


def _parses(source: Source, read: Callable[[bool], object]) -> bool:
    kept, source.warnings = source.warnings, {}
    try:
        read(True)
    except FormatError:
        return False
    finally:
        source.warnings = kept
    return True


@dataclass
class _Doubtful:
    line: int
    pieces: list[tuple[str, str]]  # its compact tokens, by kind and text
    uses: int = 0
    has_coefficient: bool = False
    names: set[str] = field(init=False)

    def __post_init__(self) -> None:
        self.names = {text for kind, text in self.pieces if kind == "name"}

    @property
    def must_be_a_name(self) -> bool:
        """`3 2x4` has no meaning as arithmetic."""
        return self.has_coefficient and self.pieces[0][0] == "number"

    def looks_like_a_name(self, in_pieces: bool) -> bool:
        """A name is used more than once, and people seldom type `3 plan-1` for 3 plan - 1."""
        if self.must_be_a_name:
            return True
        return not in_pieces and (self.uses > 1 or (self.has_coefficient and self.pieces[-1][0] == "number"))


class _Usage:
    """How a file uses its doubtful words."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.doubtful: dict[str, _Doubtful] = {}
        self._has_spaced_coefficients = False
        self._repeats_a_variable = False  # as `2x4 + 4x4` would repeat x4
        self._joins_its_pieces = False  # as `x-y` does in the sum `x + y + x-y`
        plain_names = self._survey()
        self.made_of_variables = [word for word, use in self.doubtful.items() if use.names & plain_names]
        # A person may open a file with a comment like PuLP's, so a second sign is needed.
        self._is_pulps = source.writer is Writer.PULP and (
            self._has_spaced_coefficients
            or "\nOBJ: " in source.text
            or any(use.has_coefficient for use in self.doubtful.values())
        )

    def _survey(self) -> set[str]:
        kinds: dict[str, str] = {}
        on_line: Counter[str] = Counter()
        whole: set[str] = set()  # the plain names in the present sum
        pieces: set[str] = set()  # the names inside its doubtful words
        for line, text in self._source.numbered_lines():
            previous = ""
            on_line.clear()
            for word in spaced_words(text):
                if (kind := kinds.get(word)) is None:
                    kind = kinds[word] = self._classify(word, line)
                    if not len(kinds) % TOKENS_BETWEEN_CHECKS:
                        check_deadline()
                if kind not in ("sign", "number") and previous not in ("sign", "number"):
                    whole, pieces = set(), set()
                if kind == "doubtful":
                    use = self.doubtful[word]
                    use.uses += 1
                    use.has_coefficient |= previous == "number"
                    on_line.update(use.names)
                    pieces |= use.names
                    self._joins_its_pieces |= not whole.isdisjoint(use.names)
                elif kind == "name":
                    self._has_spaced_coefficients |= previous == "number"
                    whole.add(word)
                    self._joins_its_pieces |= word in pieces
                previous = kind
            self._repeats_a_variable |= bool(on_line) and max(on_line.values()) > 1
        return {word for word, kind in kinds.items() if kind == "name"}

    def _classify(self, word: str, line: int) -> str:
        kind = spaced_token(word)[0][0]
        is_odd_label = kind == "label" and (":" in word[:-1] or "\\" in word)
        if (kind == "name" or is_odd_label) and (pieces := compact_tokens(word)) != [(kind, word)]:
            self.doubtful[word] = _Doubtful(line, pieces or [("other", word)])
            return "doubtful"
        return kind

    def allows_names(self) -> bool:
        """Whether most doubtful words are used as names are: repeatedly, and never in pieces."""
        if self._source.writer in SPACED_WRITERS:
            return True
        marks = "+-" if self._is_pulps else "^*"  # PuLP replaces signs in names
        if any(word[0] in "+-" or any(mark in word for mark in marks) for word in self.doubtful):
            return False
        if self._is_pulps and any(use.must_be_a_name for use in self.doubtful.values()):
            return True
        in_pieces = set(self.made_of_variables)
        supported = sum(
            word.endswith(":") or use.looks_like_a_name(word in in_pieces)
            for word, use in self.doubtful.items()
        )
        return 2 * supported > len(self.doubtful)

    def favours_names(self) -> bool:
        uses = self.doubtful.values()
        has_coefficient = any(use.has_coefficient for use in uses)
        if self._source.writer in SPACED_WRITERS:
            # Someone may have added a row such as `3x-2y <= 4` to a program's file.
            all_in_pieces = len(self.made_of_variables) == len(uses)
            return not all_in_pieces or has_coefficient or all(use.uses > 1 for use in uses)
        # In `4 x+y`, with no other term in the file to compare it with, the coefficient shows nothing.
        is_lone_sum = len(uses) == 1 and not self._has_spaced_coefficients and len(next(iter(uses)).names) > 1
        is_likelier = (has_coefficient and not is_lone_sum) or self._repeats_a_variable or self._is_pulps
        return is_likelier and self.allows_names()

    def proves_names(self) -> bool:
        return not self.made_of_variables and (
            self._source.writer in SPACED_WRITERS
            or (self._is_pulps and any(use.must_be_a_name for use in self.doubtful.values()))
        )

    def hints_at_names(self) -> bool:
        if self._source.writer in SPACED_WRITERS or self.allows_names():
            return True
        if any(word[0] in "+-" for word in self.doubtful):
            return False
        if self._joins_its_pieces:  # People seldom put a variable into one sum twice.
            return True
        is_spaced = self._has_spaced_coefficients or self._is_pulps
        return any(use.has_coefficient for use in self.doubtful.values()) or (
            is_spaced and len(self.made_of_variables) < len(self.doubtful)
        )

    def warn(self, spaced: bool, certain: bool) -> None:
        if certain:
            return
        word = next(iter((spaced and self.made_of_variables) or self.doubtful))
        use = self.doubtful[word]
        self._source.line, apart = use.line, quoted(" ".join(text for _, text in use.pieces))
        self._source.warn(
            "spacing",
            f"{quoted(word)} is read as one name, as are other such words; write {apart} if it is arithmetic"
            if spaced
            else f"{quoted(word)} is read as {apart}; if it is one name, rename it or use an MPS file",
        )
