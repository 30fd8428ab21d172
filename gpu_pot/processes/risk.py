"""The interface of a risk functional, which says what makes an event extreme.

References
----------
Dombry, C. and Ribatet, M. (2015). Functional regular variations, Pareto processes and peaks over
threshold. Statistics and Its Interface 8, 9-17.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..backends import Backend, get_backend
from ..dependence.sites import Names
from ..hints import Array
from ..registry import Registered, option_name

_DIFFERENCE_STEP = 1e-5  # in a log value
_TRIED_SITES = 50  # at which the slopes of a user's risk are checked
_SLOPE_TOLERANCE = 1e-4


class Risk(Registered, ABC, family="risk"):
    """A function r(x) of an event, with r(c x) = c r(x), that does not fall when a value rises.

    It works on the logs y = log x, since x itself can underflow. A new one is a frozen dataclass
    with the method `log`.
    """

    @abstractmethod
    def log(self, backend: Backend, y: Array) -> Array:
        """Gives log r(x) of each event, over its observed sites.

        Parameters
        ----------
        backend : Backend
            Its `xp` has the array functions to use in place of NumPy's.
        y : array of shape (N, I)
            The logs of the values on the unit Pareto scale. NaN is a missing value.

        Returns
        -------
        array of shape (N,)
            The log of each event's risk.
        """

    @property
    def linear(self) -> bool:
        """Whether it is a weighted sum, with the weights that `log_envelope` gives."""
        return False

    @property
    def any_site(self) -> bool:
        """Whether it is the maximum, so that an event is any one site passing its threshold."""
        return False

    def shares(self, y: np.ndarray) -> np.ndarray:
        """Gives the derivatives (N, I) of log r in y, which are the sites' shares of the risk.

        The default takes differences.
        """
        return np.column_stack([_slope(self, y, site) for site in range(y.shape[1])])

    def log_envelope(self, site_count: int) -> np.ndarray:
        """Gives the logs of weights w with r(x) <= sum(w x), which simulation proposes from."""
        # Any risk is at most r(1, ..., 1) max(x). Simulation checks the bound on every draw.
        return np.full(site_count, self.log_flat(site_count))

    def for_sites(self, site_count: int, names: Names = None) -> "Risk":
        """Gives the risk for these sites, or refuses them."""
        return self

    def log_flat(self, site_count: int) -> float:
        """Gives log r(1, ..., 1)."""
        return float(self.log(get_backend("numpy"), np.zeros((1, site_count)))[0])

    def log_with_gaps(self, y: np.ndarray) -> np.ndarray:
        """Gives log r(x), with the risk of a row with gaps scaled to that of a full row."""
        host = get_backend("numpy")
        log_risk = self.log(host, y)
        has_gaps = np.isnan(y).any(axis=1)
        if has_gaps.any():
            if np.isnan(log_risk[has_gaps & ~np.isnan(y).all(axis=1)]).any():
                raise ValueError(f"the risk {self} must skip NaN, since the data has gaps")
            flat_with_gaps = self.log(host, np.where(np.isnan(y[has_gaps]), np.nan, 0))
            with np.errstate(invalid="ignore"):
                scaled = log_risk[has_gaps] - flat_with_gaps + self.log_flat(y.shape[1])
            log_risk[has_gaps] = np.where(np.isfinite(flat_with_gaps), scaled, -np.inf)
        return log_risk

    def __str__(self) -> str:
        return option_name(type(self))


def _slope(risk: Risk, y: np.ndarray, site: int) -> np.ndarray:
    """Gives the derivative of each event's log r in one site's y, or 0 where that is missing."""
    host = get_backend("numpy")
    observed = ~np.isnan(y[:, site])
    move = _DIFFERENCE_STEP * (np.arange(y.shape[1]) == site)
    slope = np.zeros(len(y))
    slope[observed] = risk.log(host, y[observed] + move) - risk.log(host, y[observed] - move)
    return slope / (2 * _DIFFERENCE_STEP)


@dataclass(frozen=True, eq=False)
class _Relative(Risk):
    risk: Risk
    log_threshold: np.ndarray

    @property
    def linear(self) -> bool:
        return self.risk.linear

    @property
    def any_site(self) -> bool:
        return self.risk.any_site

    def log(self, backend: Backend, y: Array) -> Array:
        return self.risk.log(backend, y - backend.asarray(self.log_threshold))

    def log_envelope(self, site_count: int) -> np.ndarray:
        return self.risk.log_envelope(site_count) - self.log_threshold

    def __str__(self) -> str:
        return str(self.risk)


def relative_to(risk: Risk, threshold: np.ndarray) -> Risk:
    """Gives the risk r(x / u). With unequal thresholds, its events are not those of r times u."""
    return _Relative(risk, np.log(threshold))


def check_risk(risk: Risk, site_count: int) -> None:
    """Tries a user's class on a few events, and refuses it if it is not the risk that it claims."""
    host = get_backend("numpy")
    y = np.random.default_rng(0).normal(size=(4, site_count))
    log_risk = risk.log(host, y.copy())
    if np.shape(log_risk) != (4,) or not np.isfinite(log_risk).all():
        raise ValueError(f"the risk {risk} must give one finite log for each event, not {log_risk}")
    if not np.allclose(risk.log(host, y + 3), log_risk + 3, rtol=0, atol=1e-6):
        raise ValueError(f"the risk {risk} is not homogeneous of order 1: r(c x) must be c r(x)")
    if risk.linear:
        weighted_sum = np.exp(y + risk.log_envelope(site_count)).sum(axis=1)
        if not np.allclose(np.exp(log_risk), weighted_sum):
            raise ValueError(
                f"the risk {risk} is called linear: log_envelope must give its weights"
            )
    _check_shape_of_risk(risk, y)


def _check_shape_of_risk(risk: Risk, y: np.ndarray) -> None:
    """Refuses a risk that falls, that is the max in disguise, or whose `shares` are wrong."""
    host = get_backend("numpy")
    log_risk = risk.log(host, y)
    if y.shape[1] > 1 and not risk.any_site and np.allclose(log_risk, y.max(axis=1), atol=1e-12):
        raise ValueError(f"the risk {risk} is the max: give risk='max', so that a fit can censor")
    tried = range(0, y.shape[1], math.ceil(y.shape[1] / _TRIED_SITES))
    slopes = np.column_stack([_slope(risk, y, site) for site in tried])
    if np.any(slopes < -_SLOPE_TOLERANCE):
        raise ValueError(f"the risk {risk} must not fall when a site's value rises")
    if type(risk).shares is Risk.shares:
        return
    shares = risk.shares(y)
    if np.shape(shares) != y.shape or np.abs(shares[:, tried] - slopes).max() > _SLOPE_TOLERANCE:
        raise ValueError(
            f"the shares of the risk {risk} do not match differences of its log: correct them, or "
            "leave the method out"
        )
