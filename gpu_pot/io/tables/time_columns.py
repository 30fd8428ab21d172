"""Finds the columns of a table that hold its times, and reads them."""

import re

import numpy as np

from ...data.times import Times
from ...dependence.names import plain_name
from .dates import join_parts, looks_dated, part_columns, punctuate, read_dates
from .numerals import looks_numeric, tidy
from .table import Table

_STAMPS = (
    r"(obs|valid|local|mess)?(dates?|datetime|times?|timestamp|datum|fecha|data|zeit|day|t)"
    r"(utc|gmt|local)?"
)


def is_time_heading(name: str) -> bool:
    return bool(re.fullmatch(_STAMPS, plain_name(re.sub(r"[(\[].*", "", name))))


def find_time_columns(header: list[str], first: np.ndarray, is_site: list[bool]) -> list[int]:
    """A date, a date and a time of day, or a year, month, day and so on."""
    free = [i for i in range(len(header)) if not is_site[i]]
    parts = part_columns(header, free)
    written = [
        i
        for i in free
        if looks_dated(first[i])
        and (
            not looks_numeric(first[i])
            or is_time_heading(header[i])
            or re.search(r"\d\.\d+\.\d", first[i])
        )
    ]
    if not written and None not in parts[:2]:
        return [i for i in [*parts, None][: [*parts, None].index(None)] if i is not None]
    clocks = [i for i in free if re.fullmatch(r"\d\d?:\d\d.*", tidy(first[i]))]
    if written:
        return written[:1] + (
            clocks[:1] or [i for i in parts[3:] if i is not None and parts[3] is not None]
        )
    return [i for i in free if is_time_heading(header[i])][:1]


def read_times(
    table: Table, lines: np.ndarray, cells: np.ndarray, columns: list[int], order: str | None
) -> Times:
    """`cells` holds just those columns."""
    first = [re.sub(r"\.0$", "", tidy(cell)) for cell in cells[0]]
    named = bool(
        re.search("dat|fecha", plain_name((table.header or [""] * table.width)[columns[0]]))
    )
    digits = len(columns) == 1 and named and first[0].isdecimal()
    if digits and (spelled := punctuate([re.sub(r"\.0$", "", tidy(c)) for c in cells[:, 0]])):
        cells, first = np.array(spelled, dtype=object)[:, None], spelled[:1]
    if len(columns) == 1 and looks_numeric(first[0]) and not looks_dated(first[0]):
        steps = table.numerals.read(cells, lambda i, _: table.place(lines[i], columns[0]))[:, 0]
        for row in np.flatnonzero(np.isnan(steps))[:1]:
            raise ValueError(f"{table.place(lines[row], columns[0])}: the time is empty")
        if np.all((steps > 6e7) & (steps < 5e12)):  # seconds or milliseconds since 1970
            return Times.dated((steps * (1000 if steps.max() < 5e9 else 1)).astype("M8[ms]"))
        if named and len(first[0].partition(".")[0]) < 6 and np.all((steps > 3000) & (steps < 8e4)):
            excel = np.datetime64("1899-12-30")
            return Times.dated(excel + np.rint(steps * 86400).astype("m8[s]"))
        return Times(steps, np.zeros(len(steps), dtype=int), steps)
    if len(columns) == 1:
        texts = [cell if isinstance(cell, str) else f"{cell:.0f}" for cell in cells[:, 0]]
    elif looks_dated(first[0]):
        clocks = (":".join(str(part).zfill(2) for part in row[1:]) for row in cells)
        texts = [
            f"{str(day).removesuffix('T00:00:00')} {clock}{':00' * (':' not in clock)}"
            for day, clock in zip(cells[:, 0], clocks, strict=True)
        ]
    else:
        texts = join_parts(cells)
    return Times.dated(read_dates(texts, order, lambda i: table.place(lines[i], columns[0])))
