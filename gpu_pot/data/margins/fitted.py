"""Fitted margins: from the data's units to the unit Pareto scale, and back."""

import numbers
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...dependence.names import is_plain_index, site_numbers
from ...dependence.sites import Names, host_numbers, list_sites
from ...doubts import warn
from .gpd import excess_at, log_level_of, on_bound
from .terms.covariates import SITE
from .terms.formulas import terms_of

KNOTS = 32  # levels at which each site's quantiles are kept
ROUNDING = 1e-9  # the relative change of a level on its way to the data's units and back


@dataclass(frozen=True)
class GPD:
    """Margins with a generalised Pareto tail above each site's threshold, and ranks below it.

    Give it to `fit` as `margins`. A value passes the threshold u by more than z with the chance

        P(X > u + z | X > u) = (1 + shape * z / scale) ** (-1 / shape)

    The scales and shapes are fitted by maximum likelihood. With formulas, they are pooled over the
    sites and may vary in time, and `Fit.at` can give them at other places.

    Parameters
    ----------
    quantile : float
        The quantile of each site's values that is its threshold, between 0 and 1. Every site needs
        at least 10 values above it.
    common_shape : bool
        Whether all sites share one shape, which is fitted as if they were independent. Each site
        has its own scale either way.
    threshold : str, optional
        A formula such as "~ elev_m + harmonics(season)", which is fitted by quantile regression.
        By default each site has its own quantile.
    scale : str, optional
        A formula for the log of the scale, such as "~ s(lon, lat) + year". By default each site has
        its own.
    shape : str, optional
        A formula for the shape. Where either of the others has one, the default is "~ 1".
    """

    quantile: float = 0.95
    common_shape: bool = False
    _: KW_ONLY
    threshold: str | None = None
    scale: str | None = None
    shape: str | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.quantile, numbers.Real) and 0 < self.quantile < 1):
            raise ValueError(f"the tail's quantile must lie between 0 and 1, not {self.quantile!r}")
        terms = {name: terms_of(formula, name) for name, formula in self._formulas.items()}
        if self.common_shape and any(terms.get("shape", ())):
            raise ValueError("give common_shape or a formula for the shape, not both")

    @property
    def _formulas(self) -> dict[str, str]:
        """The formulas by parameter. There are none if the tails are fitted site by site."""
        given = {"threshold": self.threshold, "scale": self.scale, "shape": self.shape}
        formulas = {name: formula for name, formula in given.items() if formula is not None}
        return {"scale": f"~ {SITE}", "shape": "~ 1"} | formulas if formulas else {}


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The fitted margins of I sites, which link the data's units with the unit Pareto scale.

    On that scale, a level x is passed once in x time steps.

    Attributes
    ----------
    kind : str
        How the margins were found: "ranks" or "gpd". It is "pareto" or "log-pareto" where the data
        came standardised, and then the other attributes are None.
    top : numpy.ndarray or None
        The highest Pareto level in `quantiles`, with shape (I,). With generalised Pareto tails, it
        is the level of the tail's threshold, and `scale` and `shape` take over from there.
    quantiles : numpy.ndarray or None
        The values in the data's units, with shape (32, I), at levels that are evenly spaced in the
        log from 1 to `top`. With generalised Pareto tails, the last row is the threshold.
    scale : numpy.ndarray or None
        The scale of each site's tail in the data's units, with shape (I,). Rank margins have none.
    shape : numpy.ndarray or None
        The shape of each site's tail, with shape (I,). Rank margins have none.
    """

    kind: str
    top: np.ndarray | None = None
    quantiles: np.ndarray | None = None
    scale: np.ndarray | None = None
    shape: np.ndarray | None = None
    _names: Names = None

    def _numbers(self, values: object, what: str) -> np.ndarray:
        """Gives the values as an array. An error calls them `what`.

        A Series or a data frame must list the sites in their own order, as the result will.
        """
        labels = list(values.keys()) if hasattr(values, "keys") else []
        if self._names and labels and not is_plain_index(labels, self._names):
            count = len(self._names)
            if site_numbers(labels, count, self._names).tolist() != list(range(count)):
                raise ValueError(
                    f"{what} must have every site, in the order of the fit's site_names"
                )
        return host_numbers(values, what)

    def _sites_where(self, condition: np.ndarray) -> str:
        """Names the sites at which any entry of an array (..., I) is True, or gives ""."""
        by_site = condition.reshape(-1, condition.shape[-1]).any(axis=0)
        sites = np.flatnonzero(by_site)
        return list_sites(sites, self._names) if len(sites) else ""

    def about_tails(self, x: np.ndarray) -> list[str]:
        """Gives a warning if these Pareto levels lie in a tail whose fit ended on a bound."""
        if self.shape is None:
            return []
        sites = self._sites_where((x > self.top) & on_bound(self.shape))
        if not sites:
            return []
        return [f"the tail's shape ended on a bound at {sites}: high levels there are not reliable"]

    def from_pareto(self, x: ArrayLike) -> np.ndarray:
        """Gives the values, in the data's units, that are passed once in x time steps.

        Rank margins stop at each site's largest observed value, and all margins at its lowest. A
        level beyond either end gives that value, with a warning.

        Parameters
        ----------
        x : array_like
            Levels on the unit Pareto scale, with shape (..., I), or one level for all sites. A
            Series or a data frame must have every site, in the order of the fit's `site_names`.

        Returns
        -------
        numpy.ndarray
            The values in the data's units, with shape (..., I).
        """
        x = self._numbers(x, "x")
        values = self.values_at(x)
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
        warn(*self.about_tails(x))
        return values

    def to_pareto(self, values: ArrayLike) -> np.ndarray:
        """Gives the number of time steps in which each of these values is passed once.

        That is infinite, with a warning, beyond the record for rank margins, and beyond the upper
        end of a bounded tail.

        Parameters
        ----------
        values : array_like
            Values in the data's units, with shape (..., I), or one value for all sites. A Series
            or a data frame must have every site, in the order of the fit's `site_names`.

        Returns
        -------
        numpy.ndarray
            The levels on the unit Pareto scale, with shape (..., I).
        """
        x = self.levels_of(self._numbers(values, "values"))
        if self.top is None:
            return x
        if sites := self._sites_where(np.isinf(x)):
            if self.shape is None:
                end = "the largest observed value, where rank margins end: use margins='gpd'"
            else:
                end = "the fitted tail's upper end, which is only an estimate"
            warn(f"the level is infinite at {sites}, since the value is beyond {end}")
        warn(*self.about_tails(x))
        return x

    def lowest_end(self) -> np.ndarray:
        """Gives the Pareto level up to which each site has its lowest value, as on dry days."""
        assert self.top is not None
        assert self.quantiles is not None
        tied_knots = np.sum(self.quantiles[1:] == self.quantiles[0], axis=0)
        return self.top ** (tied_knots / (KNOTS - 1))

    def values_at(self, x: np.ndarray) -> np.ndarray:
        """Does the work of `from_pareto`, with no checks or warnings."""
        if self.top is None or self.quantiles is None:
            with np.errstate(divide="ignore"):
                return np.log(x) if self.kind == "log-pareto" else x
        log_x = np.log(np.maximum(x, 1))
        log_top = np.log(self.top)
        position = np.minimum(log_x / log_top, 1) * (KNOTS - 1)
        knot = np.minimum(np.nan_to_num(position).astype(int), KNOTS - 2)
        site = np.arange(len(log_top))
        below = self.quantiles[knot, site]
        above = self.quantiles[knot + 1, site]
        values = below + (position - knot) * (above - below)
        if self.scale is not None and self.shape is not None:
            beyond = np.maximum(log_x - log_top, 0)
            values += self.scale * excess_at(beyond, self.shape)
        return values

    def levels_of(self, values: np.ndarray) -> np.ndarray:
        """Does the work of `to_pareto`, with no checks or warnings."""
        if self.top is None or self.quantiles is None:
            return np.exp(values) if self.kind == "log-pareto" else values
        site = np.arange(len(self.top))
        knot = np.clip(sum(row <= values for row in self.quantiles) - 1, 0, KNOTS - 2)
        below = self.quantiles[knot, site]
        above = self.quantiles[knot + 1, site]
        with np.errstate(all="ignore"):
            fraction = np.clip((values - below) / (above - below), 0, 1)
            fraction = np.where(values >= above, 1, fraction)
            excess = np.maximum(values - self.quantiles[-1], 0)
            level_in_table = self.top ** ((knot + fraction) / (KNOTS - 1))
            return level_in_table * np.exp(self.tail_log(excess, site))

    def tail_log(self, excess: np.ndarray, site: np.ndarray) -> np.ndarray:
        """Gives -log of the chance of these excesses at these sites, once over the threshold."""
        if self.scale is None or self.shape is None:
            return np.where(excess > 0, np.inf, 0)
        return log_level_of(excess / self.scale[site], self.shape[site])

    def take(self, sites: np.ndarray) -> "Margins":
        """Gives the margins of the sites at these positions."""
        arrays = (self.top, self.quantiles, self.scale, self.shape)
        top, quantiles, scale, shape = (
            None if each is None else each[..., sites] for each in arrays
        )
        names = None if self._names is None else tuple(self._names[site] for site in sites)
        return Margins(self.kind, top, quantiles, scale, shape, names)

    def __repr__(self) -> str:
        return f"Margins({self.kind!r})"


def quantile_table(ordered: np.ndarray, count: np.ndarray, top: np.ndarray) -> np.ndarray:
    """Gives the `quantiles` (KNOTS, sites) of `Margins`, from sorted values (sites, time)."""
    levels = top[:, None] ** np.linspace(0, 1, KNOTS)
    last = count[:, None] - 1
    position = np.clip((count[:, None] + 1) * (1 - 1 / levels) - 1, 0, last)
    whole = position.astype(int)
    below = np.take_along_axis(ordered, whole, axis=1)
    above = np.take_along_axis(ordered, np.minimum(whole + 1, last), axis=1)
    return (below + (position - whole) * (above - below)).T
