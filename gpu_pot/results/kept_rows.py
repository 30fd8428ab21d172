"""The rows of the record that a fit keeps, so that each answer can be set beside a count."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.dataset import Dataset
from ..data.store import Store
from ..data.times import Times, clock

_MOST_VALUES = 1 << 22
_LEAST_COVER = 0.5  # the share of an area's weight that must be observed, for it to have a mean


def area_means(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Gives each row's mean over its observed sites, or NaN if those are too few."""
    totals = values @ weights
    if not np.isnan(totals).any():
        return totals / weights.sum()
    is_observed = ~np.isnan(values)
    cover = is_observed @ weights
    totals = np.where(is_observed, values, 0) @ weights
    return totals / np.where(cover >= _LEAST_COVER * weights.sum() * (1 - 1e-9), cover, np.nan)


@dataclass(frozen=True, eq=False)
class KeptRows:
    """The whole of a record, or the rows of a large one in which some site is highest."""

    values: np.ndarray  # (n, I), as float32
    rows: np.ndarray  # of the record, that these are
    labels: np.ndarray  # their times as bytes, or no entries if the record has none
    ceiling: np.ndarray  # each site's largest value in the other rows
    area_mean: np.ndarray  # over all the sites, in every row. It has no entries for some sites only
    steps: np.ndarray  # from the first row to every row, counting those in gaps
    step_seconds: float | None  # None with no dates

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == len(self.steps)

    def take(self, sites: np.ndarray) -> "KeptRows":
        """Gives the rows of the sites at these positions, which are distinct."""
        area_mean = self.area_mean if len(sites) == len(self.ceiling) else np.zeros(0)
        return replace(
            self, values=self.values[:, sites], ceiling=self.ceiling[sites], area_mean=area_mean
        )

    def steps_in(self, span: object, name: str) -> float:
        """Gives the number of time steps in a span, which an error calls by `name`."""
        if self.step_seconds is None:
            return clock(None, 0, span, name)[1]
        # The clock gives a step's length in whichever unit it gives the span's.
        two_steps = Times(np.array([0, self.step_seconds]), np.ones(2), np.zeros(2))
        (_, step), length = clock(two_steps, 2, span, name)
        return length / step


def _highest_rows(logs: Store) -> np.ndarray:
    row_count, site_count = logs.shape
    most = max(_MOST_VALUES // site_count, 1)
    if row_count <= most:
        return np.arange(row_count)
    highest = np.concatenate(list(logs.over_rows(lambda _, y: np.fmax.reduce(y, axis=1))))
    return np.sort(np.argsort(-highest, kind="stable")[:most])


def _labels(times: Times | None, rows: np.ndarray) -> np.ndarray:
    if times is None:
        return np.zeros(0, dtype="S1")
    stamps = times.stamps[rows]
    if stamps.dtype.kind == "M":
        stamps = stamps.astype("M8[s]")
    labels = np.char.replace(stamps.astype(str), "T", " ")
    if times.members is not None:
        labels = labels + " (" + times.members[rows].astype(str) + ")"
    return np.char.encode(labels)


def keep_rows(data: Dataset, logs: Store) -> KeptRows:
    """Chooses the rows by their log Pareto values, and keeps them in the data's units."""
    row_count, site_count = data.shape
    rows = _highest_rows(logs)
    is_kept = np.zeros(row_count, dtype=bool)
    is_kept[rows] = True

    def of_block(first: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        kept = is_kept[first : first + len(block)]
        highest = np.fmax.reduce(block, axis=0, initial=-np.inf, where=~kept[:, None])
        mean = area_means(block, np.ones(site_count))
        return block[kept].astype(np.float32), mean.astype(np.float32), highest

    pieces = []
    means = []
    ceiling = np.full(site_count, -np.inf)
    with np.errstate(all="ignore"):  # standardised values may be beyond the range of float32
        for piece, mean, highest in data._store.over_rows(of_block):
            pieces.append(piece)
            means.append(mean)
            ceiling = np.fmax(ceiling, highest)
    times = data._times
    return KeptRows(
        values=np.concatenate(pieces),
        rows=rows,
        labels=_labels(times, rows),
        ceiling=ceiling,
        area_mean=np.concatenate(means),
        steps=clock(times, row_count, 1, "a step")[0],
        step_seconds=times.step if times is not None and times.are_dates else None,
    )
