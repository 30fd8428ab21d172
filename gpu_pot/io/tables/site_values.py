"""Reads a table that gives one number for each of some sites, such as a level or a weight."""

from pathlib import Path

import numpy as np

from ...dependence.names import ID_COLUMNS, plain_name
from ..options import Options
from .numerals import tidy, tidy_whole
from .table import Table


def read_site_values(path: Path, what: str) -> dict[str, float]:
    """Gives the numbers by site. Their column is headed `what` or "value", or is the only one."""

    def header_score(cells: list[str]) -> int:
        return sum(plain_name(cell) in (*ID_COLUMNS, what, "value") for cell in cells)

    table = Table(path, Options(), None, header_score)
    headings = [plain_name(heading) for heading in table.headings]
    of_sites = next((headings.index(name) for name in ID_COLUMNS if name in headings), 0)
    others = [column for column in range(table.width) if column != of_sites]
    headed = [headings.index(name) for name in (what, "value") if name in headings]
    if not headed and len(others) != 1:
        raise ValueError(f"the table needs a column of sites, and one headed {what}")
    of_numbers = (headed or others)[0]

    by_site: dict[str, float] = {}
    for lines, cells in table.blocks():
        numbers = table.numbers(lines, cells[:, [of_numbers]], [of_numbers])[:, 0]
        for line, cell, number in zip(lines, cells[:, of_sites], numbers, strict=True):
            site = tidy_whole(cell) if isinstance(cell, float) else tidy(cell)
            if site in by_site:
                raise ValueError(f"{table.place(line, of_sites)} gives the site {site!r} again")
            if np.isnan(number):
                raise ValueError(f"{table.place(line, of_numbers)} has no {what}")
            by_site[site] = float(number)
    return by_site
