"""Describes a dataset as it was read, so that a user can check it before any fit."""

import textwrap

import numpy as np
from scipy.spatial import KDTree

from ..data.dataset import Dataset
from ..data.times import calendar_of, clock
from ..data.years import Years
from ..dependence.sites import list_sites, site_name
from ..hints import Json
from ..io.choices import list_entries

_LINE_WIDTH = 100
_LABEL_WIDTH = 12
_MOST_MISSING = 0.5  # the share of a site's values that may be missing without a word


def _by_site(first: int, block: np.ndarray) -> np.ndarray:
    """Gives each site's missing values, zeros, lowest, highest, and the row of that, as (5, I)."""
    is_missing = np.isnan(block)
    rows = first + np.argmax(np.where(is_missing, -np.inf, block), axis=0)
    counts = [is_missing.sum(axis=0), np.sum(block == 0, axis=0)]
    return np.array([*counts, np.fmin.reduce(block), np.fmax.reduce(block), rows], dtype=float)


def _share(share: float) -> str:
    """Gives a share in percent, without rounding a small one to nothing."""
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"


class Inspection:
    """What one pass over a dataset shows. If it is not `is_located`, its sites have no places."""

    def __init__(self, data: Dataset, is_located: bool) -> None:
        self.data = data
        self.is_located = is_located
        self._years = Years.of(data, None)
        n_steps, n_sites = data.shape
        n_missing, self._n_zeros, self._highest_rows = np.zeros((3, n_sites))
        self.lowest, self.highest = np.full((2, n_sites), np.nan)
        for missing, zeros, lowest, highest, rows in data._store.over_rows(_by_site):
            n_missing += missing
            self._n_zeros += zeros
            is_higher = (highest > self.highest) | np.isnan(self.highest)
            self._highest_rows[is_higher] = rows[is_higher]
            self.lowest = np.fmin(self.lowest, lowest)
            self.highest = np.fmax(self.highest, highest)
        self.missing_shares = n_missing / n_steps

    def _of_times(self) -> Json:
        data = self.data
        times = data._times
        facts: Json = {"steps": data.shape[0], "steps_per_year": self._years.steps_per_year}
        facts |= dict.fromkeys(("first", "last", "step", "calendar", "members"))
        facts |= {"breaks": 0, "absent_steps": 0}
        if times is None:
            return facts
        steps, _ = clock(times, data.shape[0], 1, "a step")
        skipped = (np.diff(steps) - 1)[np.diff(data._member_numbers) == 0]
        return facts | {
            "first": times.label(int(np.argmin(times.seconds)), with_member=False),
            "last": times.label(int(np.argmax(times.seconds)), with_member=False),
            "step": times.step_in_words,
            "calendar": calendar_of(times.stamps) if times.are_dates else None,
            "members": None if times.members is None else list(dict.fromkeys(times.members)),
            "breaks": int(np.count_nonzero(skipped)),
            "absent_steps": int(skipped.sum()),
        }

    def _of_sites(self) -> Json:
        data = self.data
        geography = data._as_given
        facts: Json = {"sites": data.shape[1], "grid": geography.grid and geography.grid.shape}
        if not self.is_located:
            return facts | dict.fromkeys(("extent", "coordinate_unit", "spacing", "distance_unit"))
        axes = geography.unbroken_axes
        return facts | {
            "extent": {name: [axis.min(), axis.max()] for name, axis in axes.items()},
            "coordinate_unit": geography.unit,
            "spacing": np.median(KDTree(data.sites).query(data.sites, k=2)[0][:, 1]),
            "distance_unit": data.distance_unit,
        }

    def _of_values(self) -> Json:
        site = int(np.argmax(np.nan_to_num(self.highest, nan=-np.inf)))
        n_observed = self.data.shape[0] * np.sum(1 - self.missing_shares)
        return {
            "lowest": np.fmin.reduce(self.lowest),
            "highest": self.highest[site],
            "highest_at": self.data._place(int(self._highest_rows[site]), site),
            "zero_share": self._n_zeros.sum() / max(n_observed, 1),
            "missing_share": self.missing_shares.mean(),
        }

    def doubts(self) -> list[str]:
        """Gives what was assumed in reading, and what may stand in the way of a fit."""
        data = self.data
        doubts = [*data.notes, *self._years.doubts]
        if not self.is_located:
            doubts.append("The sites have no coordinates: give --sites, or --cell-size for a grid.")
        if self._years.steps_per_year is None:
            doubts.append("No dates span a year, so answers in years will need --steps-per-year.")
        faults = {
            "Most values are missing at": self.missing_shares > _MOST_MISSING,
            "The values never vary at": (self.lowest == self.highest) & (data.shape[0] > 1),
            "There are infinite values at": np.isinf(self.lowest) | np.isinf(self.highest),
        }
        for fault, has_it in faults.items():
            if has_it.any():
                doubts.append(f"{fault} {list_sites(np.flatnonzero(has_it), data.names)}.")
        return doubts

    def facts(self) -> Json:
        """Gives all that was understood, for programs."""
        named = {"variable": self.data._variable, "unit": self.data.value_unit}
        parts = self._of_times() | self._of_sites() | self._of_values()
        return named | parts | {"doubts": self.doubts()}

    def _gaps_in_words(self, facts: Json) -> str:
        parts = []
        if facts["missing_share"]:
            worst = int(np.argmax(self.missing_shares))
            parts.append(
                f"{_share(facts['missing_share'])} of the values are missing, and the most at "
                f"{site_name(worst, self.data.names)} ({_share(self.missing_shares[worst])})"
            )
        if facts["breaks"]:
            breaks = "one break" if facts["breaks"] == 1 else f"{facts['breaks']:,} breaks"
            parts.append(f"the times pass over {facts['absent_steps']:,} steps, in {breaks}")
        return "; ".join(parts) or "none"

    def lines(self) -> list[str]:
        """Gives all that was understood, for people."""
        facts = self.facts()
        members = facts["members"]
        rows = [
            ("variable", facts["variable"] or "not named"),
            ("unit", facts["unit"] or "not stated: give --unit to label the answers"),
            ("steps", _steps_in_words(facts)),
            ("calendar", _calendar_in_words(facts)),
            ("members", members and f"{len(members):,}: {list_entries(members)}"),
            ("sites", _sites_in_words(facts)),
            ("values", _values_in_words(facts)),
            ("gaps", self._gaps_in_words(facts)),
            *(("doubt", doubt) for doubt in facts["doubts"]),
            ("doubts", None if facts["doubts"] else "none"),
        ]
        lines = []
        for label, text in rows:
            start = f"  {label}".ljust(_LABEL_WIDTH)
            wrapper = textwrap.TextWrapper(
                _LINE_WIDTH, start, " " * _LABEL_WIDTH, break_on_hyphens=False
            )
            lines += wrapper.wrap(text or "")
        return lines


def _steps_in_words(facts: Json) -> str:
    length = f" of {facts['step']}" if facts["step"] else ""
    span = f", from {facts['first']} to {facts['last']}" if facts["first"] else ""
    return f"{facts['steps']:,}{length}{span}"


def _calendar_in_words(facts: Json) -> str:
    each_year = facts["steps_per_year"]
    if each_year is None:
        return facts["calendar"] or "none: there are no dates"
    years = facts["steps"] / each_year
    return (
        f"{facts['calendar']}, with {each_year:,.6g} steps a year, which makes {years:,.1f} years"
    )


def _sites_in_words(facts: Json) -> str:
    words = f"{facts['sites']:,}"
    if facts["grid"]:
        words += " cells of a {} x {} grid".format(*facts["grid"])
    if facts["extent"] is None:
        return words
    unit = facts["distance_unit"] or "units"
    ranges = [f"{name} {low:.7g} to {high:.7g}" for name, (low, high) in facts["extent"].items()]
    within = " ".join([" and ".join(ranges), facts["coordinate_unit"] or "in no stated unit"])
    return f"{words}, typically {facts['spacing']:.4g} {unit} apart, over {within}"


def _values_in_words(facts: Json) -> str:
    zeros = f", and {_share(facts['zero_share'])} are 0" if facts["zero_share"] else ""
    span = f"from {facts['lowest']:.6g} to {facts['highest']:.6g}"
    return f"{span}{zeros}. The highest is at {facts['highest_at']}"
