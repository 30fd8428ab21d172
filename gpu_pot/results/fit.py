"""The result of a fit, and the questions that it answers."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..hints import BySite, FilePath, OutlineLike, ProgressChoice, Seed, SitesLike, Span
from ..memory import refusing_without_memory
from ..optimise.tasks import Executor
from ..probability.cdf import Probability
from .answers.counting import Counting
from .answers.days import period_of_day
from .answers.elsewhere import fit_at
from .answers.event_files import write_event_set
from .answers.event_sets import EventSet
from .answers.periods import Question, ReturnPeriod, mean_levels, return_period
from .answers.return_levels import return_levels
from .checks import exceedance_frame
from .diagnostics.stability import stability_frame
from .draws import draw_events
from .ladder import ladder_frame
from .probability import joint_probability
from .record import FitRecord
from .saving import storage
from .summary import summary

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Fit(FitRecord):
    """A fitted model, with all that is needed to check it, save it and simulate from it.

    It comes from `fit` or from `load`. Print it for a summary.

    Attributes
    ----------
    model : Process
        The model at the estimate. With `model="auto"`, it is the one that was chosen.
    converged : bool
        Whether the estimate can be trusted. If not, `notes` says why.
    notes : tuple of str
        The warnings, in plain words.
    method : str
        The name of the estimator.
    risk : Risk
        The risk that selected the events.
    threshold : float or ndarray of shape (I,)
        The threshold on the unit Pareto scale: one number, or one for each site.
    n_events : int
        The number of time steps that were events.
    sites : ndarray of shape (I, k)
        The coordinates, in `distance_unit`.
    site_names : tuple of str, or None
        The sites' names, if they have any.
    distance_unit : str or None
        It is "km", or None where the sites did not tell it.
    margins : Margins
        The map between the data's units and the unit Pareto scale.
    settings : dict
        How the fit was made, with its seed and the package's version.
    """

    def exceedance_table(self) -> "pd.DataFrame":
        """Sets the fitted dependence beside the record's, by distance.

        Returns
        -------
        pandas.DataFrame
            A row for each bin of `distance`, with its number of `pairs`. `empirical` and `fitted`
            are the chances that a site exceeds a high level given that the other does.
            `empirical_coefficient` and `fitted_coefficient` are the extremal coefficients that
            they imply. `attrs["level"]` is that level, on the unit Pareto scale.
        """
        return exceedance_frame(self._checks["exceedance"])

    def joint_table(self) -> "pd.DataFrame":
        """Sets the fitted dependence beside the record's, by level. A fall shows that it fades.

        Returns
        -------
        pandas.DataFrame
            A row for each `level` on the unit Pareto scale. `observed` and `fitted` are the chances
            that a site exceeds it given that another does, pooled over pairs of sites. `low` and
            `high` are a 95% interval for the first, from 20 stretches of the record.
        """
        return ladder_frame(self._checks.get("ladder"))

    def stability(
        self,
        factors: Sequence[float] | None = None,
        *,
        executor: Executor | None = None,
        checkpoint: FilePath | None = None,
        progress: ProgressChoice = None,
    ) -> "pd.DataFrame":
        """Fits again at higher thresholds, where the estimates should not drift.

        The table is kept with the fit, so a saved fit has it only if this was called first.

        Parameters
        ----------
        factors : sequence of float, optional
            Multiples of the threshold, from 1 upwards. The default is 1, 1.5, 2.25, 3.5 and 5, or
            those of the last call. Any that leave too few events are passed over, with a warning
            if you chose them.
        executor, checkpoint, progress : optional
            These are as for `fit`.

        Returns
        -------
        pandas.DataFrame
            A row for each `threshold` on the unit Pareto scale, with `n_events`, `converged`, and
            each free parameter's estimate and standard error, such as `scale` and `scale_stderr`.
        """
        return stability_frame(self, factors, executor, checkpoint, progress)

    @refusing_without_memory("ask for fewer draws at a time, or give neighbors=30")
    def simulate(
        self,
        n: int,
        seed: Seed = 0,
        *,
        units: str = "data",
        intensity: ArrayLike | None = None,
        given: Mapping[Hashable, float] | None = None,
        censored: Mapping[Hashable, float] | None = None,
        neighbors: int | None = None,
        backend: str | None = None,
    ) -> np.ndarray:
        """Draws events above the fit's threshold.

        An r-Pareto process describes high values alone, and its others are too low in the data's
        units. A model whose dependence fades gives whole time steps. A warning says where the
        events contradict the record's, in their extent or in how many sites are low or dry.

        Parameters
        ----------
        n : int
            The number of events.
        seed : int, numpy.random.Generator or None, default 0
            A whole number gives the same events on every backend. None draws fresh ones.
        units : one of "data", "pareto" or "log-pareto", default "data"
            The data's own units, the unit Pareto scale, or its log.
        intensity : float or array_like of shape (n,), optional
            The value of r(x / threshold), for all draws or for each. By default it is drawn.
        given : mapping, optional
            The values of some sites in these `units`, by name or position. The draws are
            conditional on those, and are still events.
        censored : mapping, optional
            Likewise, for sites that are known only to lie at or under these values, such as gauges
            that stayed dry or under a warning level.
        neighbors : int, optional
            Makes the draws approximate, with each site conditioned on this many others. Beyond
            4,000 sites, the default is 30, for any model but the extremal-t.
        backend : one of "cuda", "native" or "numpy", optional
            The default is the first that works, or for small work the CPU.

        Returns
        -------
        ndarray of shape (n, I)
            The events, in these `units`.
        """
        return draw_events(self, n, seed, units, intensity, given, censored, neighbors, backend)

    def probability(
        self,
        levels: BySite,
        *,
        of: str = "any",
        units: str = "data",
        seed: Seed = 0,
        backend: str | None = None,
    ) -> Probability:
        """Gives the chance, in one time step, that any or all of some sites exceed their levels.

        A level beyond the upper end of a site's fitted tail has no chance. A joint answer for
        levels under the fit's threshold comes with a warning: the model does not describe them.

        Parameters
        ----------
        levels : mapping, float, or array_like of shape (I,)
            The levels of some sites, by name or position. One number or an array is for all sites.
        of : one of "any" or "all", default "any"
            Whether one of those sites must exceed its level, or every one.
        units : one of "data" or "pareto", default "data"
            Whether the levels are in the data's own units, or on the unit Pareto scale.
        seed : int, numpy.random.Generator or None, default 0
            The seed of the integrals. None draws a fresh one.
        backend : one of "cuda", "native" or "numpy", optional
            The default is the first that works, or for small work the CPU.

        Returns
        -------
        Probability
            The chance is its `value`. Its `rel_error` is the Monte Carlo error alone.
        """
        return joint_probability(self, levels, of, units, seed, backend)

    def margin_table(self) -> "pd.DataFrame":
        """Lists the estimates of the generalised Pareto tails.

        Returns
        -------
        pandas.DataFrame
            The `estimate` and `stderr` for each `parameter` and `term`. A term is a site, or with
            formulas a coefficient. The errors allow for dependence between sites and between steps.
        """
        import pandas as pd

        terms = self._margin_model.terms(self._site_labels)
        if not terms:
            raise ValueError("these margins have no tails: fit with margins='gpd'")
        return pd.DataFrame(terms).set_index(["parameter", "term"])

    def return_levels(
        self,
        periods: ArrayLike,
        *,
        storms: Span | bool | None = None,
        steps_per_year: float | None = None,
        progress: ProgressChoice = None,
    ) -> "pd.DataFrame":
        """Gives the value that each site passes once in some number of years, on average.

        Margins that vary in time give the level over all the record's years and seasons together.
        For one year's, see `at`.

        Parameters
        ----------
        periods : float or sequence of float
            The return periods, in years.
        storms : int, str or bool, optional
            Counts storms in place of time steps. A storm is a run of steps above the level that are
            at most this far apart: a number of steps, or a duration such as "2d". True means
            adjacent or overlapping steps. By default only sliding durations count storms.
        steps_per_year : float, optional
            The time steps in a year, where the fit does not know them.
        progress : bool or callable, optional
            It is as for `fit`.

        Returns
        -------
        pandas.DataFrame
            The `value` in the data's units, with a 95% interval from `low` to `high`. Its index is
            the site, or for a sequence the period and then the site.
        """
        return return_levels(self, periods, Counting.of(self, storms, steps_per_year), progress)

    @refusing_without_memory("choose fewer sites")
    def return_period(
        self,
        levels: BySite,
        of: str | int = "any",
        *,
        sites: Iterable[Hashable] | None = None,
        weights: "BySite | None" = None,
        outline: OutlineLike = None,
        storms: Span | bool | None = None,
        steps_per_year: float | None = None,
        seed: Seed = 0,
        backend: str | None = None,
        progress: ProgressChoice = None,
    ) -> ReturnPeriod:
        """Gives how often some sites pass their levels in one time step, or their mean passes one.

        A warning says where the record's own count contradicts the answer.

        Parameters
        ----------
        levels : float, array_like of shape (I,), mapping by site, or result of `return_levels`
            The levels in the data's units. A mapping chooses its sites. A mean takes one number.
        of : one of "any", "all" or "mean", or int, default "any"
            How many sites must pass their levels, or "mean". A number k means at least k.
        sites : sequence, optional
            The sites, by name or position, or a flag for each. The default is all.
        weights : array_like or mapping by site, optional
            The sites' weights in a mean, such as their areas. By default they are equal.
        outline : path, mapping or shapely geometry, optional
            GeoJSON polygons, as for `read`. A mean is then over their area, each part of which goes
            to the nearest site. Other events are of the sites inside them.
        storms, steps_per_year : optional
            These are as for `return_levels`.
        seed : int, numpy.random.Generator or None, default 0
            The seed of the integrals and the draws. It repeats a result on the same backend.
        backend, progress : optional
            These are as for `fit`.

        Returns
        -------
        ReturnPeriod
            The `years`, with a 95% interval from `low` to `high`, and the number `observed`.
        """
        counting = Counting.of(self, storms, steps_per_year)
        return return_period(
            self, levels, of, Question(sites, weights, outline, counting, seed, backend, progress)
        )

    def mean_levels(
        self,
        periods: ArrayLike,
        *,
        sites: Iterable[Hashable] | None = None,
        weights: "BySite | None" = None,
        outline: OutlineLike = None,
        storms: Span | bool | None = None,
        steps_per_year: float | None = None,
        seed: Seed = 0,
        backend: str | None = None,
        progress: ProgressChoice = None,
    ) -> "pd.DataFrame":
        """Gives the area mean that is passed once in some number of years, on average.

        Parameters
        ----------
        periods : float or sequence of float
            The return periods, in years.
        sites, weights, outline, storms, steps_per_year, seed, backend, progress : optional
            These are as for `return_period`.

        Returns
        -------
        pandas.DataFrame
            A row for each `period`, with the `value` in the data's units, a 95% interval from `low`
            to `high`, and the number of times that it was `observed` in the record.
        """
        counting = Counting.of(self, storms, steps_per_year)
        return mean_levels(
            self, periods, Question(sites, weights, outline, counting, seed, backend, progress)
        )

    def period_of_day(
        self,
        day: object,
        *,
        sites: Iterable[Hashable] | None = None,
        weights: "BySite | None" = None,
        outline: OutlineLike = None,
        storms: Span | bool | None = None,
        steps_per_year: float | None = None,
        seed: Seed = 0,
        backend: str | None = None,
        progress: ProgressChoice = None,
    ) -> ReturnPeriod:
        """Gives how often the area mean is as high as it was in one observed time step.

        Parameters
        ----------
        day : str, date, int, array_like of shape (I,), or mapping by site
            A time in the record, such as "2013-09-12" or in an ensemble "2013-09-12 (number 3)", or
            the number of its row. It may also be a step's values, with NaN where they are missing.
        sites, weights, outline, storms, steps_per_year, seed, backend, progress : optional
            These are as for `return_period`. With one site, it is that site's own period.

        Returns
        -------
        ReturnPeriod
            The period, whose `event` names the mean of that step.
        """
        counting = Counting.of(self, storms, steps_per_year)
        return period_of_day(
            self, day, Question(sites, weights, outline, counting, seed, backend, progress)
        )

    @refusing_without_memory("use write_event_set, or raise above")
    def event_set(
        self,
        years: int,
        seed: Seed = 0,
        *,
        above: float | None = None,
        storms: Span | bool | None = None,
        steps_per_year: float | None = None,
        backend: str | None = None,
        progress: ProgressChoice = None,
    ) -> "xr.Dataset":
        """Simulates every time step of some years in which any site passes a high level.

        Parameters
        ----------
        years : int
            The number of years.
        seed : int, numpy.random.Generator or None, default 0
            A whole number repeats the set on the same backend. None draws a fresh one.
        above : float, optional
            The return period of that level at one site, in years of time steps. The default is the
            fit's threshold, or a quarter of a year if that is higher.
        storms, steps_per_year : optional
            These are as for `return_levels`. Counting storms lowers each event's rate.
        backend, progress : optional
            These are as for `fit`.

        Returns
        -------
        xarray.Dataset
            The variable `value` in the data's units, as (event, site) or on the input's grid. Each
            event has its `year` and its annual `rate`, and each site the `threshold` above which
            the set is complete. The attributes `holds` and `leaves_out` say that in words.
        """
        counting = Counting.of(self, storms, steps_per_year)
        return EventSet.of(self, years, seed, above, counting, backend, progress).in_memory()

    @refusing_without_memory("simulate fewer sites, with fit.at")
    def write_event_set(
        self,
        path: FilePath,
        years: int,
        seed: Seed = 0,
        *,
        above: float | None = None,
        storms: Span | bool | None = None,
        steps_per_year: float | None = None,
        backend: str | None = None,
        progress: ProgressChoice = None,
    ) -> dict[str, str | int | float]:
        """Writes the events of `event_set` to a file, in memory that does not grow with the years.

        Parameters
        ----------
        path : str or path
            A name that ends in .nc for CF NetCDF, or in .parquet for a row for each event and site.
            An earlier file is replaced whole or not at all.
        years, seed, above, storms, steps_per_year, backend, progress
            These are as for `event_set`.

        Returns
        -------
        dict
            The set's attributes, and its number of `events`.
        """
        counting = Counting.of(self, storms, steps_per_year)
        events = EventSet.of(self, years, seed, above, counting, backend, progress)
        return {"events": write_event_set(events, path), **events.attributes}

    def at(self, sites: "SitesLike | FilePath | None" = None, **covariates: object) -> "Fit":
        """Gives this fit at other sites or other covariates, for levels, periods and events there.

        New places need margins with formulas for the threshold and the scale. The dependence stays
        as it was fitted. A warning says where a covariate is beyond the record's range.

        Parameters
        ----------
        sites : pandas.DataFrame, array_like of shape (J, k), or path, optional
            The new sites, in the coordinates of the old ones, with the columns that the formulas
            use. The default keeps the fit's own.
        **covariates
            Values such as `year=2050`. A covariate in time takes one value, or several that are
            equally common. Any that is not given varies as in the record.

        Returns
        -------
        Fit
            The fit there. Its answers have no count from the record beside them.
        """
        return fit_at(self, sites, covariates)

    def save(self, path: FilePath, *, record: bool = True) -> None:
        """Writes the fit as versioned JSON, for `load`. It holds no code.

        Parameters
        ----------
        path : str or path
            The file. An earlier one is replaced whole or not at all.
        record : bool, default True
            Whether the file holds the data, or the highest rows of large data. Without them,
            answers have no count beside them, and cannot count storms.
        """
        storage.save(self, path, record)

    def __repr__(self) -> str:
        return summary(self)


def load(
    path: FilePath,
    *,
    variogram: Callable[..., float] | None = None,
    risk: Callable[[np.ndarray], float] | None = None,
) -> Fit:
    """Reads a fit that `Fit.save` wrote, in this release or any earlier one. No code is run.

    A fit with a function of your own opens without it, but needs it again here to simulate. For a
    class of your own, first import the module that defines it.

    Parameters
    ----------
    path : str or path
        The file.
    variogram : callable, optional
        The function of a `Custom` variogram.
    risk : callable, optional
        The function that was the risk.

    Returns
    -------
    Fit
        The fit. It answers as the original does, but cannot be fitted again.

    Raises
    ------
    ValueError
        If the file is damaged, edited, or from a later release.
    """
    return storage.load(Fit, path, variogram, risk)
