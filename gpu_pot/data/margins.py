"""Fitted margins: from the data's units to the unit Pareto scale, and back."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel

from ..dependence.names import is_plain_index, site_numbers
from ..dependence.sites import Names, host_numbers, list_sites
from ..doubts import warn
from .gpd import on_bound

KNOTS = 32
ROUNDING = 1e-9  # the relative change of a level on its way to the data's units and back


@dataclass(frozen=True)
class GPD:
    """Margins with generalised Pareto tails above each site's `quantile`, and ranks below it."""

    quantile: float = 0.95
    common_shape: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.quantile, numbers.Real) and 0 < self.quantile < 1):
            raise ValueError(f"the tail's quantile must lie between 0 and 1, not {self.quantile!r}")


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The fitted margins. Arrays have an entry for each site, along their last axis.

    Unless the data came standardised, `quantiles` holds its values at 32 levels, evenly spaced in
    the log from 1 to `top` on the Pareto scale. With generalised Pareto tails, `top` is the level
    of the tail's threshold, `quantiles[-1]`, and `scale` and `shape` take over from there.
    """

    kind: str
    top: np.ndarray | None = None
    quantiles: np.ndarray | None = None
    scale: np.ndarray | None = None
    shape: np.ndarray | None = None
    _names: Names = None

    def _numbers(self, values: Any, what: str) -> np.ndarray:
        """A Series or a data frame must list the sites in their own order, as the result will."""
        labels = list(values.keys()) if hasattr(values, "keys") else []
        if not self._names or not labels or is_plain_index(labels, self._names):
            return host_numbers(values, what)
        count = len(self._names)
        if site_numbers(labels, count, self._names).tolist() != list(range(count)):
            raise ValueError(f"{what} must have every site, in the order of the fit's site_names")
        return host_numbers(values, what)

    def _sites_where(self, found: np.ndarray) -> str:
        """Names the sites at which any entry of an array (..., I) is True, or gives ""."""
        sites = np.flatnonzero(found.reshape(-1, found.shape[-1]).any(axis=0))
        return list_sites(sites, self._names) if len(sites) else ""

    def _about_tails(self, x: np.ndarray) -> list[str]:
        """Warns where these Pareto levels lie in a tail whose fit ended on a bound."""
        sites = (
            "" if self.shape is None else self._sites_where((x > self.top) & on_bound(self.shape))
        )
        doubt = f"the tail's shape ended on a bound at {sites}: high levels there are not reliable"
        return [doubt] if sites else []

    def from_pareto(self, x: Any) -> np.ndarray:
        """Gives the values (..., I), in the data's units, that are passed once in x time steps.

        Rank margins stop at each site's largest observed value, and all margins at its lowest. A
        level beyond either end gives that value, with a warning.
        """
        x = self._numbers(x, "x")
        values = self._from_pareto(x)
        if self.top is None:
            return values
        x = np.broadcast_to(x, values.shape)
        if sites := self._sites_where(x < 1):
            warn(f"x is under 1 at {sites}, where the Pareto scale ends: it gives the lowest value")
        if self.shape is None and (sites := self._sites_where(x > self.top * (1 + ROUNDING))):
            steps = np.median(self.top)
            warn(
                f"rank margins end with the record, near the 1-in-{steps:,.0f}-step level. Beyond "
                f"it, {sites} got the largest observed value, which is too low: use margins='gpd'"
            )
        warn(*self._about_tails(x))
        return values

    def to_pareto(self, values: Any) -> np.ndarray:
        """Gives the number of time steps in which each of these values (..., I) is passed once.

        That is infinite, with a warning, beyond the record for rank margins, and beyond the upper
        end of a bounded tail.
        """
        x = self._to_pareto(self._numbers(values, "values"))
        if self.top is None:
            return x
        if sites := self._sites_where(np.isinf(x)):
            end = "the fitted tail's upper end, which is only an estimate"
            if self.shape is None:
                end = "the largest observed value, where rank margins end: use margins='gpd'"
            warn(f"the level is infinite at {sites}, since the value is beyond {end}")
        warn(*self._about_tails(x))
        return x

    def _lowest_end(self) -> np.ndarray:
        """Gives the Pareto level up to which each site has its lowest value, as on dry days."""
        assert self.top is not None
        assert self.quantiles is not None
        tied_knots = np.sum(self.quantiles[1:] == self.quantiles[0], axis=0)
        return self.top ** (tied_knots / (KNOTS - 1))

    def _from_pareto(self, x: np.ndarray) -> np.ndarray:
        if self.top is None or self.quantiles is None:
            with np.errstate(divide="ignore"):
                return np.log(x) if self.kind == "log-pareto" else x
        log, log_top = np.log(np.maximum(x, 1)), np.log(self.top)
        place = np.minimum(log / log_top, 1) * (KNOTS - 1)
        knot, site = (
            np.minimum(np.nan_to_num(place).astype(int), KNOTS - 2),
            np.arange(len(log_top)),
        )
        below, above = self.quantiles[knot, site], self.quantiles[knot + 1, site]
        values = below + (place - knot) * (above - below)
        if self.scale is not None and self.shape is not None:
            beyond = np.maximum(log - log_top, 0)
            with np.errstate(all="ignore"):
                upper_end = np.where(self.shape < 0, -1 / self.shape, np.inf)
                growth = np.where(beyond == np.inf, upper_end, beyond * exprel(self.shape * beyond))
            values += self.scale * growth
        return values

    def _to_pareto(self, values: np.ndarray) -> np.ndarray:
        if self.top is None or self.quantiles is None:
            return np.exp(values) if self.kind == "log-pareto" else values
        site = np.arange(len(self.top))
        knot = np.clip(sum(row <= values for row in self.quantiles) - 1, 0, KNOTS - 2)
        below, above = self.quantiles[knot, site], self.quantiles[knot + 1, site]
        with np.errstate(all="ignore"):
            part = np.where(values >= above, 1, np.clip((values - below) / (above - below), 0, 1))
            excess = np.maximum(values - self.quantiles[-1], 0)
            return self.top ** ((knot + part) / (KNOTS - 1)) * np.exp(self.tail_log(excess, site))

    def tail_log(self, excess: np.ndarray, site: np.ndarray) -> np.ndarray:
        """-log of the chance of these excesses, given that the threshold is passed."""
        if self.scale is None or self.shape is None:
            return np.where(excess > 0, np.inf, 0)
        z, shape = excess / self.scale[site], self.shape[site]
        with np.errstate(all="ignore"):
            return np.where(shape == 0, z, np.log1p(np.maximum(shape * z, -1)) / shape)

    def __repr__(self) -> str:
        return f"Margins({self.kind!r})"
