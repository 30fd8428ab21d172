"""All that a fit holds, and the numbers that follow directly from it."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ..data.geography import Geography
from ..data.margins.fitted import Margins
from ..data.margins.model import MarginModel
from ..optimise.problem import Estimate, FitProblem, Matrix
from ..processes.process import Process
from ..processes.risk import Risk
from .checks import Checks
from .kept_rows import KeptRows
from .settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class FitRecord:
    """The contents of a `Fit`, which documents them. Its summary and its file need no more."""

    model: Process
    converged: bool
    n_events: int
    method: str
    risk: Risk
    threshold: float | np.ndarray
    notes: tuple[str, ...]
    sites: np.ndarray
    site_names: tuple[str, ...] | None
    distance_unit: str | None
    margins: Margins
    settings: Settings
    _estimate: Estimate
    _covariance: Matrix | None  # by the method that was asked for
    _checks: Checks
    _margin_model: MarginModel
    _geography: Geography
    _deviations: np.ndarray | None  # the parts' shares (K, parameters) in the estimate's errors
    _rows: KeptRows | None
    _problem: FitProblem | None = None  # it holds the events, which are not saved
    _warnings: dict[str, list[str]] = field(default_factory=dict, init=False)  # found only once

    @property
    def params(self) -> dict[str, float]:
        """The value of every parameter by name, whether it was estimated or fixed."""
        return self.model.params

    @property
    def backend(self) -> str:
        """The name of the backend that ran the fit."""
        return self._estimate.backend

    @property
    def steps_per_year(self) -> float | None:
        """The number of time steps in a year's season, from the dates or as it was given."""
        return self.settings.get("steps_per_year")

    @property
    def _site_labels(self) -> list[str]:
        """The sites' names, or else their positions as text."""
        return list(self.site_names or map(str, range(len(self.sites))))

    @property
    def objective(self) -> float:
        """The negative log-likelihood, or the summed score, at the estimate. Lower is better."""
        return self._estimate.total

    @property
    def stderr(self) -> dict[str, float]:
        """The standard error of each parameter that was not fixed, in that parameter's unit.

        It is NaN where there is none, and the notes say why.
        """
        errors = self._estimate.standard_errors(self._covariance)
        errors |= dict.fromkeys(self.model.unidentified(errors), math.nan)
        free = [name for name in self.params if name not in self.settings["fixed"]]
        return {name: errors.get(name, math.nan) for name in free}

    @property
    def mc_error(self) -> dict[str, float] | None:
        """The Monte Carlo standard error of each estimate, or None if nothing was sampled."""
        noise = self._estimate.mc_covariance
        return None if noise is None else self._estimate.standard_errors(noise)

    @property
    def covariance(self) -> np.ndarray:
        """The covariance matrix of the estimates, in the order of `stderr`. NaN is unknown."""
        names = list(self.stderr)
        matrix = np.full((len(names), len(names)), np.nan)
        known = [names.index(name) for name in self._estimate.names]
        if self._covariance is not None and self._estimate.definite and known:
            matrix[np.ix_(known, known)] = self._covariance
        return matrix

    @property
    def information_criterion(self) -> float:
        """The criterion 2 objective + 2 trace(J inv(K)), which is AIC for a true likelihood.

        K is the objective's Hessian, and J the covariance of its gradient. Among fits of the same
        events by one method, the lowest is best.
        """
        estimate = self._estimate
        if not estimate.definite:
            return math.nan
        if not estimate.names:
            return 2 * estimate.total
        covariance = self._checks.get("given_margins", estimate.covariance)
        penalty = np.trace(np.linalg.solve(estimate.inverse_hessian, covariance))
        return 2 * (estimate.total + float(penalty))

    def confint(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Gives confidence intervals, symmetric in the log or the logit of a bounded parameter.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, between 0 and 1.

        Returns
        -------
        dict
            The ends (low, high) for each parameter of `stderr`, in its own unit. They are NaN
            where it has no standard error.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level!r}")
        t_quantile = special.stdtrit(self.settings["degrees_of_freedom"], (1 + level) / 2)
        return {
            name: self.model.parameters[name].interval(self.params[name], t_quantile * error)
            for name, error in self.stderr.items()
        }

    @property
    def _site_thresholds(self) -> np.ndarray | None:
        """Each site's Pareto level in a flat event on the threshold. For the max, the threshold.

        It is unknown only for an old saved fit whose own risk function was not given again.
        """
        try:
            log_flat_risk: float | None = self.risk.log_flat(len(self.sites))
        except ValueError:
            log_flat_risk = self._checks.get("log_flat_risk")
        if log_flat_risk is None:
            return None
        return np.broadcast_to(self.threshold, len(self.sites)) / math.exp(log_flat_risk)
