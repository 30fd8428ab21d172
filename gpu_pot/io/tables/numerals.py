"""Numbers as people write them, and the codes that they use for missing ones."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "#n/a", "#na", "<na>", "null", "none", "nil"}
    | {"missing", "\\n", "-", "--", "\u2013", "\u2014", ".", "?"}
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_FRACTION = r"(\.\d+)?"
_NUMBER_LIKE = re.compile(r"[+-]?[.,]?\d[\d.,' ]*([eEdD][+-]?\d+)?", re.ASCII)


def tidy(cell: Any) -> str:
    """A cell's text, without the spaces and marks that spreadsheets add."""
    text = re.sub("[\u00a0\u202f\u2009]", " ", str(cell)).replace("\u200b", "").strip()
    return re.sub(
        r"""^="(.*)"$|^'(.*?)'?$""", lambda found: found[1] or found[2] or "", text
    ).strip()


def _numeral(cell: Any) -> str:
    return tidy(cell).replace("\u2212", "-").replace("\u2019", "'")


def looks_numeric(cell: Any) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(_numeral(cell)))


def _decimal_mark(numerals: Iterable[str], delimiter: str | None, stated: str | None) -> str | None:
    """The mark that the numerals show, "?" if they leave it open, or None if they have none."""
    doubtful, wholes = set(), False
    for text in filter(_NUMBER_LIKE.fullmatch, numerals):
        marks = re.findall("[.,]", text)
        if len(marks) > 1:
            return marks[-1] if marks[0] != marks[-1] else ",."[marks[0] == ","]
        if marks and not re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text):
            return marks[0]
        doubtful.update(marks)
        wholes |= not marks and len(text) == 3
    # Only forms like 1.234 or 1,234 remain. Beside 987 they may be thousands.
    if doubtful and stated:
        return stated
    if doubtful == {"."} and not (delimiter == ";" and wholes):
        return "."
    if doubtful == {","} and delimiter == ";" and not wholes:
        return ","
    return "?" if doubtful else None


class Numerals:
    """Reads one file's numbers, with one decimal mark throughout."""

    def __init__(
        self, decimal: str | None, delimiter: str | None, missing: Sequence[Any] = ()
    ) -> None:
        self.stated, self.delimiter = decimal, delimiter
        self.decimal: str | None = None
        self.missing = MISSING | {tidy(code).casefold() for code in missing}

    def _one(self, cell: Any) -> float | None:
        if not isinstance(cell, str):
            return float(cell) if not math.isinf(cell) else None
        text, mark = _numeral(cell), self.decimal or "."
        if text.casefold() in self.missing:
            return math.nan
        group = f"[{',.'[mark == ',']}' ]"
        if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+(\{mark}\d*)?", text):
            text = re.sub(group, "", text)
        if mark == ",":
            text = text.translate(str.maketrans(".,", ",."))
        value = float(re.sub("[dD]", "e", text)) if _PLAIN.fullmatch(text) else math.inf
        return value if math.isfinite(value) else None

    def read(self, cells: np.ndarray, place: Callable[[int, int], str]) -> np.ndarray:
        """A block of cells as floats. `place` names a cell by its row and column."""
        import pandas as pd

        codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)

        def where(number: int) -> str:
            row, column = divmod(int(np.argmax(codes == number)), cells.shape[1])
            return f"{place(row, column)}: {distinct[number]!r}"

        texts = [cell if isinstance(cell, str) else "" for cell in distinct]
        self.decimal = self.decimal or _decimal_mark(
            map(_numeral, texts), self.delimiter, self.stated
        )
        if self.decimal == "?":
            first = next(i for i, text in enumerate(texts) if re.search(r"\d[.,]\d", text))
            raise ValueError(
                f"{where(first)} may have a decimal mark or a thousands separator: give "
                "--decimal . or --decimal ,"
            )
        plain = re.compile(rf"-?\d{{1,20}}{'' if self.decimal == ',' else _FRACTION}", re.ASCII)
        both = zip(texts, distinct, strict=True)
        values = [float(text) if plain.fullmatch(text) else self._one(cell) for text, cell in both]
        if None in values:
            number = values.index(None)
            hint = f"if it marks a missing value, give --missing {tidy(distinct[number])!r}"
            if looks_numeric(distinct[number]):
                hint = f"the decimal mark of this file is {self.decimal or '.'!r}"
            raise ValueError(f"{where(number)} is not a number: {hint}")
        return np.array(values, dtype=float)[codes].reshape(cells.shape)


def missing_numbers(missing: Sequence[Any]) -> list[float]:
    texts = (_numeral(code).replace(",", ".") for code in missing)
    return [float(text) for text in texts if _PLAIN.fullmatch(text)]
