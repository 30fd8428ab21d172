"""The result of a fit."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..backends import get_backend
from ..data.margins import Margins
from ..dependence.names import is_plain_index, site_numbers
from ..dependence.sites import host_numbers
from ..doubts import warn
from ..estimators.uncensored import DENSE_SITES, NEIGHBOURS
from ..memory import refusing_without_memory
from ..optimise import refits
from ..optimise.problem import Estimate, FitProblem
from ..optimise.progress import Progress
from ..optimise.tasks import Runner
from ..probability.cdf import Probability
from ..probability.sampling import whole_number
from ..processes.process import Process
from ..processes.rates import exceedance_probability
from ..processes.risk import Risk, relative_to
from ..simulation.fields import Field
from ..simulation.pareto import draw_pareto, field_for_draws
from .diagnostics.notes import about_draws, about_estimate, angle_is_lost
from .diagnostics.realism import about_realism
from .levels import Levels
from .summary import summary

if TYPE_CHECKING:
    import pandas as pd


def standard_errors(found: Estimate, covariance: Any) -> dict[str, float]:
    return found.standard_errors(covariance)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, with all that is needed to check it, save it and simulate from it."""

    model: Process
    converged: bool
    n_events: int
    method: str
    risk: Risk
    threshold: Any
    """On the Pareto scale: a number, or an array with one for each site."""
    notes: tuple[str, ...]
    """Warnings, in plain words."""
    sites: np.ndarray
    site_names: tuple[str, ...] | None
    distance_unit: str | None
    margins: Margins
    settings: dict[str, Any]
    """How the fit was made, with its seed and the package's version."""
    _estimate: Estimate
    _covariance: Any  # by the method that was asked for
    _checks: dict[str, Any]
    _study: FitProblem | None = field(default=None)  # the events, which are not saved
    _cache: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def params(self) -> dict[str, float]:
        return self.model.params

    @property
    def backend(self) -> str:
        return self._estimate.backend

    @property
    def objective(self) -> float:
        """The negative log-likelihood, or the summed score, at the estimate."""
        return self._estimate.total

    @property
    def stderr(self) -> dict[str, float]:
        """For each parameter that was not fixed. NaN where there is none: the notes say why."""
        errors = standard_errors(self._estimate, self._covariance)
        errors |= {"angle": math.nan} if angle_is_lost(self.model, errors) else {}
        return {
            name: errors.get(name, math.nan)
            for name in self.params
            if name not in self.settings["fixed"]
        }

    @property
    def mc_error(self) -> dict[str, float] | None:
        """The Monte Carlo standard error of each estimate, or None if nothing was sampled."""
        noise = self._estimate.mc_covariance
        return None if noise is None else standard_errors(self._estimate, noise)

    @property
    def covariance(self) -> np.ndarray:
        """Of the estimates, in the order of `stderr`."""
        names = list(self.stderr)
        matrix, at = (
            np.full((len(names),) * 2, np.nan),
            [names.index(n) for n in self._estimate.names],
        )
        if self._covariance is not None and self._estimate.definite and at:
            matrix[np.ix_(at, at)] = self._covariance
        return matrix

    @property
    def information_criterion(self) -> float:
        """2 objective + 2 trace(J inv(K)). Among fits of the same events by one method, the
        lowest is best. It is AIC for the likelihood of a true model."""
        found = self._estimate
        if not found.definite:
            return math.nan
        spread = self._checks.get("given_margins", found.covariance)
        penalty = np.trace(np.linalg.solve(found.inverse_hessian, spread)) if found.names else 0
        return 2 * (found.total + float(penalty))

    @property
    def _site_thresholds(self) -> np.ndarray | None:
        """Each site's Pareto level in a flat event on the threshold: for the max, the threshold.

        It is unknown only for an old saved fit whose own risk function was not given again.
        """
        try:
            log_flat: float | None = self.risk.log_flat(len(self.sites))
        except ValueError:
            log_flat = self._checks.get("log_flat_risk")
        if log_flat is None:
            return None
        return np.broadcast_to(self.threshold, len(self.sites)) / math.exp(log_flat)

    def confint(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals, symmetric in the log or the logit of a bounded parameter."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level!r}")
        reach, intervals = special.stdtrit(self.settings["degrees_of_freedom"], (1 + level) / 2), {}
        for name, error in self.stderr.items():
            limits, value = self.model.parameters[name], self.params[name]
            half = math.nan if math.isnan(error) else reach * error / limits.derivative(value)
            low, high = (
                float(limits.from_free(limits.to_free(value) + step)) for step in (-half, half)
            )
            intervals[name] = low, high
        return intervals

    def exceedance_table(self) -> "pd.DataFrame":
        """By distance: the empirical and fitted chances that a site exceeds a high level given
        that another does, and the extremal coefficients that they imply. `attrs["level"]` is that
        level on the unit Pareto scale."""
        import pandas as pd

        check = self._checks["exceedance"]
        table = pd.DataFrame(
            {k: check.get(k, []) for k in ("distance", "pairs", "empirical", "fitted")}
        )
        table.attrs["level"] = check.get("level")
        return table.assign(
            empirical_coefficient=2 - table.empirical, fitted_coefficient=2 - table.fitted
        )

    def _widening(self) -> dict[str, float]:
        """The standard errors over those of the sandwich with known margins. A refit has only the
        events, so it takes this from the whole fit: both errors grow alike as events get fewer."""
        found = self._estimate
        whole, plain = (standard_errors(found, c) for c in (self._covariance, found.covariance))
        return {name: whole[name] / plain[name] for name in whole if whole[name] > 0}

    def stability(
        self,
        factors: Sequence[float] | None = None,
        *,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: Any = None,
    ) -> "pd.DataFrame":
        """Estimates and standard errors at multiples of the threshold, from 1 upwards.

        They should not drift. The `threshold` column is on the unit Pareto scale. Factors that
        leave too few events are passed over, with a warning if you chose them. The table is kept
        with the fit, so a saved fit has it only if this was called before saving.
        """
        import pandas as pd

        if factors is not None or "stability" not in self._checks:
            if self._study is None:
                raise ValueError(
                    "a saved fit has no events to refit: call stability() before saving"
                )
            chosen = factors is not None
            factors = [
                float(f)
                for f in host_numbers(
                    (1, 1.5, 2.25, 3.5, 5) if factors is None else factors, "factors"
                ).ravel()
            ]
            if not all(1 <= f < math.inf for f in factors) or len(set(factors)) < len(factors):
                raise ValueError(
                    "factors must be distinct and at least 1: fit again for a lower threshold"
                )
            with Progress(progress) as shown:
                mark = self._study.fingerprint(self.settings["run"]) if checkpoint else ""
                runner = Runner(self._study, shown, executor, checkpoint, mark)
                found = refits.at_thresholds(runner, self._estimate, factors)
            if chosen and (lost := sorted(set(factors) - {factor for factor, *_ in found})):
                listed = ", ".join(f"{factor:g}" for factor in lost)
                warn(f"too few events pass {listed} times the threshold, so the table omits that")
            rows, widening = [], self._widening()
            for factor, count, each in found:
                errors = standard_errors(each, each.covariance)
                errors = {name: error * widening.get(name, 1) for name, error in errors.items()}
                model = self.model.replace(**each.params)
                row: dict[str, Any] = {
                    "threshold": factor * float(np.mean(self.threshold)),
                    "n_events": count,
                }
                row["converged"] = about_estimate(each, model, errors)[0]
                for name in self.stderr:
                    error = errors.get(name, math.nan)
                    row |= {
                        name: each.params[name],
                        f"{name}_stderr": None if math.isnan(error) else error,
                    }
                if "angle" in self.stderr:  # it goes round at pi, which is no drift
                    row["angle"] -= math.pi * round((row["angle"] - self.params["angle"]) / math.pi)
                    if angle_is_lost(model, errors):
                        row["angle_stderr"] = None
                rows.append(row)
            self._checks["stability"] = rows
        return pd.DataFrame(self._checks["stability"]).replace({None: math.nan}).infer_objects()

    @refusing_without_memory("ask for fewer draws at a time, or give neighbors=30")
    def simulate(
        self,
        n: int,
        seed: Any = 0,
        *,
        units: str = "data",
        intensity: Any = None,
        given: Mapping[Any, float] | None = None,
        neighbors: int | None = None,
        backend: str | None = None,
    ) -> np.ndarray:
        """n events (n, I) above the fit's threshold, in "data", "pareto" or "log-pareto" units.

        `intensity` sets r(x / threshold). `given` maps sites, by name or position, to their values
        in these units: the draws are conditional on those, and are still events. Beyond 4,000 sites
        they are approximate, with 30 `neighbors`.

        The model describes high values. In the data's units, those far below the threshold are
        too low, down to each site's lowest observed value. A warning says where the model's events
        contradict the record's, in their extent or in how many of their sites are low or dry.
        """
        if units not in ("data", "pareto", "log-pareto"):
            raise ValueError(f"units must be 'data', 'pareto' or 'log-pareto', not {units!r}")
        n = whole_number(n, "n", 0, 1 << 40)
        margins, count = self.margins if units == "data" else Margins(units), len(self.sites)
        risk = relative_to(self.risk, np.broadcast_to(self.threshold, count))
        doubts = []
        if given is not None:
            given = dict(given.items())  # a Series iterates over its values
            at = site_numbers(given, count, self.site_names)
            known = Levels.of(margins, self.site_names, count, at, list(given.values()))
            known.refuse_unreachable("fitted upper end")
            given = dict(zip(at.tolist(), known.pareto.tolist(), strict=True))
            doubts += known.about_threshold(self._site_thresholds, self.settings["value_unit"])
        if neighbors is None and count > DENSE_SITES and self.model.log_gaussian:
            neighbors = NEIGHBOURS
        engine = get_backend(backend)
        gaussian = field_for_draws(engine, self.model, self.sites, neighbors)
        y = engine.to_host(draw_pareto(gaussian, risk, n, seed, intensity, given))
        if intensity is not None and np.any(host_numbers(intensity, "intensity") < 1):
            doubts.append("an intensity under 1 is under the threshold, outside the model's range")
        warn(*doubts, *self._about_realism(gaussian, risk))
        if margins.kind == "log-pareto":
            return y
        x = np.exp(y)
        warn(*about_draws(margins, y), *margins._about_tails(x))
        values = margins._from_pareto(x)
        if given is not None:
            values[:, at] = known.given
        return values

    def _about_realism(self, gaussian: Field, risk: Risk) -> list[str]:
        """Compares the model's events with the record's, once for each fit."""
        if "realism" not in self._cache:
            thresholds = self._site_thresholds
            assert thresholds is not None  # the risk has just been used for draws
            # Cluster peaks, and rows that came standardised, need not be all the events there were.
            counted = self.margins.top is not None and not self.settings["decluster"]
            rate = self.n_events / self.settings["rows"] if counted else None
            self._cache["realism"] = about_realism(
                self._checks.get("record"), rate, gaussian, risk, self.margins, thresholds
            )
        return self._cache["realism"]

    def probability(
        self,
        levels: Any,
        *,
        of: str = "any",
        units: str = "data",
        seed: Any = 0,
        backend: str | None = None,
    ) -> Probability:
        """The chance, in one time step, that "any" or "all" of some sites exceed their levels.

        `levels` maps sites, by name or position, to levels in "data" or "pareto" units. One
        number, or an array, applies to every site.

        A level beyond the upper end of a site's fitted tail has no chance. A joint answer for
        levels under the fit's threshold comes with a warning: the model does not describe them.
        """
        if units not in ("data", "pareto"):
            raise ValueError(f"units must be 'data' or 'pareto', not {units!r}")
        if of not in ("any", "all"):
            raise ValueError(f"of must be 'any' or 'all', not {of!r}")
        at = np.arange(len(self.sites))
        if hasattr(levels, "items"):
            sites, levels = zip(*levels.items(), strict=True) if len(levels) else ((), ())
            if len(sites) < len(at) or not is_plain_index(sites, self.site_names):
                at = site_numbers(sites, len(at), self.site_names)
        margins = self.margins if units == "data" else Margins(units)
        levels = Levels.of(margins, self.site_names, len(self.sites), at, levels)
        reachable = levels.reachable
        if len(at) and not (reachable.all() if of == "all" else reachable.any()):
            chance = Probability(0.0, -math.inf, 0.0, True, get_backend(backend).name)
        else:
            pareto, sites = levels.pareto[reachable], self.sites[at[reachable]]
            chance = exceedance_probability(
                pareto, sites, self.model, of=of, seed=seed, backend=backend
            )
        # One site alone needs only its margin, which holds under the threshold too.
        thresholds = self._site_thresholds if len(at) > 1 else None
        too_low = levels.about_threshold(thresholds, self.settings["value_unit"])
        warn(*(too_low or levels.about_lowest_values()))
        warn(*levels.about_upper_ends(of == "all"), *levels.about_tails())
        return chance

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes versioned JSON for `load`. An earlier file is replaced whole or not at all."""
        from .storage import save

        save(self, path)

    def __repr__(self) -> str:
        return summary(self)
