"""From data to a fitted model: the dataset, its margins, its events, a search and its errors."""

from dataclasses import replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .backends import get_backend, settle_choice
from .data.dataset import Dataset
from .data.margins.fitted import GPD
from .data.years import Years, check_steps_per_year
from .doubts import warn
from .estimators.choice import choose
from .estimators.estimator import Estimator, EstimatorOptions, Weights
from .estimators.selection import EventOptions, EventRule
from .hints import BySite, FilePath, ProgressChoice, Seed, SitesLike, Span
from .io.covariates import CovariatesLike
from .io.reading import as_dataset
from .margin_choice import fit_margins
from .memory import refusing_without_memory
from .model_choice import Chooser, ModelChoice, listed_models
from .optimise.optimiser import Optimiser, make_optimiser
from .optimise.problem import FitProblem
from .optimise.progress import Progress
from .optimise.refits import best_estimate, runner_for
from .optimise.starts import extremogram_of, from_extremogram
from .optimise.tasks import Executor
from .options import FitOptions, Fixed, hold_fixed, repeatable_seed
from .processes.risks import RiskLike
from .results.assembly import Stages, assemble
from .results.fit import Fit
from .uncertainty.covariance import assess

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@refusing_without_memory("use the composite method, neighbors, or part of the data")
def fit(
    data: "ArrayLike | pd.DataFrame | xr.DataArray | Dataset",
    sites: "SitesLike | None" = None,
    model: ModelChoice = None,
    method: str | Estimator = "auto",
    risk: RiskLike | None = None,
    threshold: "BySite | None" = None,
    quantile: float | None = None,
    margins: str | GPD = "ranks",
    weights: Weights = "w1",
    stderr: str | None = "sandwich",
    fixed: Fixed = None,
    neighbors: int | None = None,
    seed: Seed = 0,
    backend: str | None = None,
    executor: Executor | None = None,
    progress: ProgressChoice = None,
    *,
    block: Span | ArrayLike | None = None,
    decluster: Span | None = None,
    likelihood: str = "conditional",
    group_size: int | None = None,
    starts: int = 1,
    points: int | None = None,
    replicates: int = 1,
    jackknife_blocks: int = 20,
    checkpoint: FilePath | None = None,
    optimiser: str | Optimiser = "quasi-newton",
    steps_per_year: float | None = None,
    covariates: CovariatesLike = None,
) -> Fit:
    """Fits a model of spatial extremes to the high values of the data.

    Each site's values go to the unit Pareto scale, where 100 is passed once in 100 time steps. The
    events are the rows x with r(x / u) > 1, for the risk r and the threshold u.

    Parameters
    ----------
    data : array_like, pandas.DataFrame, xarray.DataArray or Dataset of shape (T, I)
        A row for each time step and a column for each site, in any unit. NaN is missing.
    sites : array_like of shape (I, k), or pandas.DataFrame, optional
        The coordinates, whose unit becomes that of the scale. A data frame has the columns lon and
        lat, which give km, or x and y. It is matched to the data by name. A DataArray with
        coordinates, or the result of `read`, needs none.
    model : Process, str or list of Process, optional
        The model. Any values in it are starting values. "auto" compares `BrownResnick` with the two
        models whose dependence fades, and fits the one that best predicts higher levels in held-out
        parts of the record. A list compares its own models. The default is `BrownResnick(Power())`.
    method : str or LossEstimator, default "auto"
        The estimator: "censored", "composite", "score" or "spectral". "auto" chooses from the data
        and the other options, and says why.
    risk : str, Lp, WeightedSum, Site, Risk or callable, optional
        The risk r, as for `simulate`. The default is "max" if the method censors, or else "sum".
    threshold : float, array_like of shape (I,), or mapping by site, optional
        The threshold u, on the unit Pareto scale and not in the data's units. By default about 5%
        of the rows are events, or for pairs each site has about 50 exceedances.
    quantile : float, optional
        Sets u to this quantile of r(x), in place of `threshold`.
    margins : one of "ranks", "gpd", "pareto", "log-pareto", or GPD, default "ranks"
        How to reach the unit Pareto scale: by ranks, or by ranks with generalised Pareto tails. The
        last two names say that the data is already on that scale, or on its log.
    weights : one of "w1", "w2", or callable, default "w1"
        The weights of the score, as for `gradient_score`.
    stderr : one of "sandwich", "jackknife" or None, default "sandwich"
        How to find standard errors. Built-in methods count the errors of estimated margins.
    fixed : str, sequence of str, or mapping, optional
        The parameters to hold at the model's values, or a mapping to the values to hold.
    neighbors : int, optional
        Uses Vecchia's approximation for the score or the spectral likelihood, with each site
        conditioned on this many others.
    seed : int, numpy.random.Generator or None, default 0
        The seed of the integrals and of further starts. The fit records the number that it used.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works, or for small work the CPU.
    executor : distributed.Client or concurrent.futures.Executor, optional
        Runs the independent parts: starts, replicates and the jackknife.
    progress : bool or callable, optional
        Whether to show progress on standard error, or a function that takes each message. By
        default it shows on a terminal.
    block : int, str or array_like of shape (T,), optional
        For the standard errors, the rows that may depend on each other: a number of time steps, a
        duration such as "3d", or a label for each row.
    decluster : int or str, optional
        Keeps only the peak of exceedances that are at most this many steps apart, or this long.
    likelihood : one of "conditional", "poisson" or "binomial", default "conditional"
        The form of the censored likelihood. The last two also use how many rows do not exceed.
    group_size : int, optional
        The number of sites in each group of the composite method. The default is 2.
    starts : int, default 1
        The number of starting values. The best end is kept.
    points : int, optional
        The least mean number of lattice points for each integral of a censored likelihood. A fit
        adds points until its Monte Carlo error is under a fifth of its standard error.
    replicates : int, default 1
        Averages this many censored fits, with independent shifts of the lattices.
    jackknife_blocks : int, default 20
        The number of parts of the record that the jackknife leaves out in turn.
    checkpoint : str or path, optional
        A file that records each finished part, so that a repeated call resumes.
    optimiser : one of "quasi-newton", "scipy", or Optimiser, default "quasi-newton"
        The way downhill. "scipy" is SciPy's L-BFGS-B, as a check on the default.
    steps_per_year : float, optional
        The time steps in a year of the record, for answers in years. A record of one season has
        fewer. By default it comes from the dates.
    covariates : pandas.DataFrame, path, or list of them, optional
        Further columns for the formulas of `GPD`. A table goes by site, by time step, by date or by
        year. The columns of `sites` need not be repeated, and dates give year, month and season.

    Returns
    -------
    Fit
        The estimates and their errors. Read its `converged` and its `notes`.

    References
    ----------
    de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
    Biometrika 105, 575-592.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> sites = [[x, y] for x in range(0, 40, 10) for y in range(0, 40, 10)]
    >>> true = gp.BrownResnick(gp.Power(scale=25, shape=1))
    >>> data = gp.simulate_max_stable(true, sites, 3000)
    >>> fit = gp.fit(data, sites, method="composite")
    >>> low, high = fit.confint()["scale"]
    >>> fit.converged, low < 25 < high
    (True, True)
    """
    specifications = [hold_fixed(each, fixed) for each in listed_models(model)]
    options = FitOptions(
        method=method,
        for_estimator=EstimatorOptions(weights, likelihood, neighbors, group_size, points),
        for_events=EventOptions(risk, threshold, quantile, block, decluster),
        optimiser=make_optimiser(optimiser),
        starts=starts,
        replicates=replicates,
        stderr=stderr,
        jackknife_blocks=jackknife_blocks,
        seed=repeatable_seed(seed),
    )
    steps_per_year = check_steps_per_year(steps_per_year)
    # With an executor, each worker finds its own backend.
    backend = settle_choice(backend, data, sites) if executor is None else backend

    with Progress(progress) as shown:
        dataset = as_dataset(data, sites)
        # This one only says what fits in memory, which is no question for a few sites.
        engine = get_backend(backend if executor is None else "numpy", work=dataset.shape[1] ** 3)
        options = options.for_windows(dataset._window)
        rule = EventRule(dataset, options.for_events)
        shortlists = options.shortlists(engine, specifications, rule)

        shown.begin("margins")
        zeros = any(each.model.has_zeros for each in specifications)
        years = Years.of(dataset, steps_per_year)
        parts = years.parts(rule.blocks)
        fitted_margins = fit_margins(dataset, margins, covariates, years, parts, zeros)
        values = fitted_margins.values

        chooser = Chooser(dataset, values, rule.blocks, options, backend, shown, executor)
        position, comparison = chooser.choose(specifications)
        asked = specifications[position]

        shown.begin("selecting events")
        selection = choose(engine, shortlists[position], asked.model, rule, values)
        problem = FitProblem.of(selection, asked.model, asked.free, options.optimiser, backend)

        pairs = extremogram_of(values, selection.events)
        problem = replace(problem, model=from_extremogram(asked.model, pairs, dataset.sites))
        runner = runner_for(problem, options.run(asked.model), shown, executor, checkpoint)
        estimate, doubts = best_estimate(runner, options.starts, options.replicates, options.seed)
        errors = assess(runner, estimate, options, values)

    stages = Stages(
        options=options,
        data=dataset,
        years=years,
        parts=parts,
        margins=fitted_margins,
        comparison=comparison,
        specification=asked,
        selection=selection,
        extremogram=pairs,
        problem=problem,
        estimate=estimate,
        about_starts=doubts,
        uncertainty=errors,
    )
    result = assemble(stages)
    warn(*result.notes)
    return result
