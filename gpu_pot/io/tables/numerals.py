"""Reads numbers as people write them, and the codes that they use for missing ones."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .cells import Cell

# What stands for a missing value in any table, in lower case.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "#n/a", "#na", "<na>", "null", "none", "nil"}
    | {"missing", "\\n", "-", "--", "\u2013", "\u2014", ".", "?"}
)

# A number with a decimal point and no separators. Fortran writes its exponents with a D.
_STANDARD_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
# A number with any decimal mark, and any separators of thousands.
_NUMBER_LIKE = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eEdD][+-]?\d+)?", re.ASCII)
# A number such as 1.234 or 1,234, whose mark may be decimal or may separate thousands.
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# The commonest numbers, which `float` reads as they stand.
_SIMPLE_WHOLE = re.compile(r"-?\d{1,20}", re.ASCII)
_SIMPLE_DECIMAL = re.compile(r"-?\d{1,20}(\.\d+)?", re.ASCII)

_SPECIAL_SPACE = re.compile("[\u00a0\u202f\u2009]")  # no-break, narrow and thin spaces
_ZERO_WIDTH_SPACE = "\u200b"
_TEXT_GUARD = re.compile(r"""^="(.*)"$|^'(.*?)'?$""")  # ="007" and '007 keep a cell as text

_OTHER_MARK = {".": ",", ",": "."}
_SWAP_MARKS = str.maketrans(_OTHER_MARK)
_UNDECIDED = "?"  # in place of a decimal mark that the numbers leave open


def _guarded_text(guard: re.Match[str]) -> str:
    return guard[1] or guard[2] or ""


def tidy(cell: object) -> str:
    """Gives a cell's text, without the spaces and marks that spreadsheets add."""
    text = str(cell).strip()
    if text.isascii() and not text.startswith(("=", "'")):
        return text  # as nearly all cells are
    text = _SPECIAL_SPACE.sub(" ", text)
    text = text.replace(_ZERO_WIDTH_SPACE, "").strip()
    return _TEXT_GUARD.sub(_guarded_text, text).strip()


def tidy_whole(cell: object) -> str:
    """Gives a cell's text, without the ".0" of a whole number that was stored as a float."""
    return tidy(cell).removesuffix(".0")


def _numeral(cell: object) -> str:
    """Gives a cell's text, with the keyboard's minus sign and apostrophe for typographic ones."""
    return tidy(cell).replace("\u2212", "-").replace("\u2019", "'")


def looks_numeric(cell: object) -> bool:
    """Says whether a cell could be a number, under any decimal mark."""
    return bool(_NUMBER_LIKE.fullmatch(_numeral(cell)))


def looks_missing(cell: object) -> bool:
    """Says whether a cell is empty, or holds a usual word for a missing value."""
    return tidy(cell).casefold() in MISSING


def _mark_shown_by(numeral: str, marks: list[str]) -> str | None:
    """Gives the decimal mark, if one numeral with these points and commas settles it."""
    if len(marks) > 1:
        # The decimal mark comes last and only once, as in 1,234.5 but not in 1,234,567.
        return marks[-1] if marks[0] != marks[-1] else _OTHER_MARK[marks[0]]
    if marks and not _AMBIGUOUS_NUMBER.fullmatch(numeral):
        return marks[0]
    return None


def _decimal_mark(numerals: Iterable[str], delimiter: str | None, stated: str | None) -> str | None:
    """Gives the decimal mark that the numerals show, `_UNDECIDED`, or None if they have none."""
    ambiguous_marks: set[str] = set()
    has_hundreds = False
    for numeral in filter(_NUMBER_LIKE.fullmatch, numerals):
        marks = re.findall("[.,]", numeral)
        if mark := _mark_shown_by(numeral, marks):
            return mark
        ambiguous_marks.update(marks)
        if not marks and len(numeral) == 3:
            has_hundreds = True
    if not ambiguous_marks:
        return None
    if stated:
        return stated

    # Only forms like 1.234 or 1,234 remain. Beside 987 they may be thousands. Semicolons between
    # the cells are a sign of a country that writes decimal commas.
    has_semicolons = delimiter == ";"
    if ambiguous_marks == {"."} and not (has_semicolons and has_hundreds):
        return "."
    if ambiguous_marks == {","} and has_semicolons and not has_hundreds:
        return ","
    return _UNDECIDED


def _in_standard_form(numeral: str, mark: str) -> str:
    """Gives a numeral that has this decimal mark with a point, and its thousands not separated."""
    separator = f"[{_OTHER_MARK[mark]}' ]"
    in_thousands = rf"[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+(\{mark}\d*)?"
    if re.fullmatch(in_thousands, numeral):
        numeral = re.sub(separator, "", numeral)
    if mark == ",":
        # Any stray point becomes a comma, so that the result is not taken for a number.
        numeral = numeral.translate(_SWAP_MARKS)
    return numeral


class Numerals:
    """Reads one file's numbers, with one decimal mark throughout.

    `decimal` is the mark that the user stated, and counts only where the numbers do not show it.
    `missing` holds the user's own codes for missing values.
    """

    def __init__(
        self, decimal: str | None, delimiter: str | None, missing: Sequence[object] = ()
    ) -> None:
        self._stated_mark = decimal
        self._delimiter = delimiter
        self._missing = MISSING | {tidy(code).casefold() for code in missing}
        self._mark: str | None = None  # the first block that has a mark settles it

    def _read_cell(self, cell: Cell) -> float | None:
        """Gives a cell's number, NaN if it is missing, or None if it is not a finite number."""
        if not isinstance(cell, str):
            return None if math.isinf(cell) else float(cell)
        numeral = _numeral(cell)
        if numeral.casefold() in self._missing:
            return math.nan
        numeral = _in_standard_form(numeral, self._mark or ".")
        if not _STANDARD_NUMBER.fullmatch(numeral):
            return None
        value = float(re.sub("[dD]", "e", numeral))
        return value if math.isfinite(value) else None

    def _advice(self, cell: Cell) -> str:
        """Gives what to tell the user about a cell that is not a number."""
        if looks_numeric(cell):
            return f"the decimal mark of this file is {self._mark or '.'!r}"
        return f"if it marks a missing value, give --missing {tidy(cell)!r}"

    def read(self, cells: np.ndarray, place: Callable[[int, int], str]) -> np.ndarray:
        """Gives a block of cells as floats. `place` names a cell by its row and column."""
        import pandas as pd

        # Observations repeat themselves a great deal, so each distinct cell is read once.
        codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
        texts = [cell if isinstance(cell, str) else "" for cell in distinct]

        def describe(code: int) -> str:
            row, column = divmod(int(np.argmax(codes == code)), cells.shape[1])
            return f"{place(row, column)}: {distinct[code]!r}"

        if self._mark is None:
            self._mark = _decimal_mark(map(_numeral, texts), self._delimiter, self._stated_mark)
        if self._mark == _UNDECIDED:
            marked = next(code for code, text in enumerate(texts) if re.search(r"\d[.,]\d", text))
            raise ValueError(
                f"{describe(marked)} may have a decimal mark or a thousands separator: give "
                "--decimal . or --decimal ,"
            )

        simple = _SIMPLE_WHOLE if self._mark == "," else _SIMPLE_DECIMAL
        values = [
            float(text) if simple.fullmatch(text) else self._read_cell(cell)
            for text, cell in zip(texts, distinct, strict=True)
        ]
        if None in values:
            bad = values.index(None)
            raise ValueError(f"{describe(bad)} is not a number: {self._advice(distinct[bad])}")
        return np.array(values, dtype=float)[codes].reshape(cells.shape)


def missing_numbers(missing: Sequence[object]) -> list[float]:
    """Gives those of the user's codes for missing values that are numbers."""
    numerals = (_numeral(code).replace(",", ".") for code in missing)
    return [float(numeral) for numeral in numerals if _STANDARD_NUMBER.fullmatch(numeral)]
