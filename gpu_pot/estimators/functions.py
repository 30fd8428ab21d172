"""The objectives as plain functions of events on the unit Pareto scale."""

from numpy.typing import ArrayLike

from .. import work
from ..backends import get_backend
from ..hints import BySite, Seed, SitesLike
from ..memory import refusing_without_memory
from ..probability.effort import Effort
from ..probability.neighbours import check_neighbours
from ..processes.process import Process, check_model
from ..processes.risks import RiskLike
from .censored.estimator import Censored
from .censored.sampled import SampledLikelihood
from .estimator import Weights
from .given_events import blaming, default_points, events_for, total_at
from .score import Score
from .spectral import Spectral


@refusing_without_memory("give neighbors=30, or fewer events")
def spectral_nll(
    x: ArrayLike,
    sites: SitesLike,
    model: Process,
    *,
    log: bool = False,
    neighbors: int | None = None,
    backend: str | None = None,
) -> float:
    """Gives the negative spectral log-likelihood: minus the sum of the rows' log intensities.

    Parameters
    ----------
    x : array_like or pandas.DataFrame of shape (N, I)
        The events, on the unit Pareto scale. NaN is missing.
    sites : array_like of shape (I, k), or pandas.DataFrame
        The coordinates. A data frame has the columns lon and lat, or x and y.
    model : BrownResnick
        The model, with a value for every parameter. Its docstring has the intensity.
    log : bool, default False
        Whether `x` holds the logs of the values.
    neighbors : int, optional
        Uses Vecchia's approximation, with each site conditioned on this many others.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works, or for small work the CPU.

    Returns
    -------
    float
        A sum over all the rows. Lower is better.

    References
    ----------
    Engelke, S., Malinowski, A., Kabluchko, Z. and Schlather, M. (2015). Estimation of
    Huesler-Reiss distributions and Brown-Resnick processes. Journal of the Royal Statistical
    Society, Series B 77, 239-265.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> model = gp.BrownResnick(gp.Power(scale=2, shape=1))
    >>> round(gp.spectral_nll([[1, 1]], [[0, 0], [2, 0]], model), 4)  # log(4 pi) / 2 + 1 / 4
    1.5155
    """
    engine = get_backend(backend, x, sites, work=work.of_objective(x, censors=False))
    estimator = Spectral(check_neighbours(neighbors))
    events = events_for(estimator, engine, x, sites, check_model(model), None, log=log)
    return total_at(estimator.objective(engine, events, model), model)


@refusing_without_memory("give neighbors=30, or fewer events")
def gradient_score(
    x: ArrayLike,
    sites: SitesLike,
    model: Process,
    threshold: BySite,
    risk: RiskLike = "sum",
    weights: Weights = "w1",
    *,
    log: bool = False,
    neighbors: int | None = None,
    backend: str | None = None,
) -> float:
    """Gives the mean gradient score of the rows with r(x / threshold) > 1.

    Parameters
    ----------
    x : array_like or pandas.DataFrame of shape (N, I)
        The rows, on the unit Pareto scale. NaN is missing.
    sites : array_like of shape (I, k), or pandas.DataFrame
        The coordinates. A data frame has the columns lon and lat, or x and y.
    model : BrownResnick
        The model, with a value for every parameter.
    threshold : float, array_like of shape (I,), or mapping by site
        The threshold u, on the unit Pareto scale.
    risk : str, Lp, WeightedSum, Site or callable, default "sum"
        The risk r, as for `simulate`. It cannot be the max.
    weights : one of "w1", "w2", or callable, default "w1"
        The score's weights. A function of one event and its thresholds, both (I,), gives w, or w
        and dw/dx. It must vanish where r(x / u) = 1.
    log : bool, default False
        Whether `x` holds the logs of the values.
    neighbors : int, optional
        Uses Vecchia's approximation, with each site conditioned on this many others.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works, or for small work the CPU.

    Returns
    -------
    float
        A mean over the events. Lower is better.

    References
    ----------
    de Fondeville, R. and Davison, A. C. (2018). High-dimensional peaks-over-threshold inference.
    Biometrika 105, 575-592.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> sites = [[0, 0], [5, 0], [0, 8]]
    >>> true = gp.BrownResnick(gp.Power(scale=10, shape=1))
    >>> x = gp.simulate(true, sites, 500)
    >>> wrong = true.replace(scale=30)
    >>> gp.gradient_score(x, sites, true, 1) < gp.gradient_score(x, sites, wrong, 1)
    True
    """
    engine = get_backend(backend, x, sites, work=work.of_objective(x, censors=False))
    estimator = Score(check_neighbours(neighbors), weights)
    events = events_for(estimator, engine, x, sites, check_model(model), threshold, risk, log)
    return total_at(estimator.objective(engine, events, model), model) / len(events)


def censored_objective(
    x: ArrayLike,
    sites: SitesLike,
    model: Process,
    threshold: BySite,
    points: int | None,
    shifts: int | None,
    seed: Seed,
    backend: str | None = None,
    log: bool = False,
    likelihood: str = "conditional",
    precision: str = "auto",
) -> SampledLikelihood:
    """Gives the objective of `censored_nll`, ready to be evaluated at this model."""
    # One shift is allowed here, unlike for a probability, since no error is stated.
    one_shift = shifts == 1
    effort = Effort.checked(None, points, None, 2 if one_shift else shifts, precision, None, seed)
    engine = get_backend(backend, x, sites, work=work.of_objective(x, censors=True))
    estimator = Censored(likelihood=likelihood)
    events = events_for(estimator, engine, x, sites, check_model(model), threshold, log=log)
    objective = estimator.objective(engine, events, model)
    objective.single_precision = precision != "float64"
    if points is None and shifts is None:
        with blaming(model):
            objective.renew_plan(model, effort.seed, default_points(objective))
    else:
        objective.use_points(effort.points, 1 if one_shift else effort.shifts, effort.seed)
    return objective


@refusing_without_memory("give fewer sites or events")
def censored_nll(
    x: ArrayLike,
    sites: SitesLike,
    model: Process,
    threshold: BySite,
    points: int | None = None,
    shifts: int | None = None,
    seed: Seed = 0,
    backend: str | None = None,
    *,
    log: bool = False,
    likelihood: str = "conditional",
    precision: str = "auto",
) -> float:
    """Gives the negative censored log-likelihood of the rows in which some site is extreme.

    An event contributes the intensity of its values above the threshold, times the chance that its
    other sites stay below. With L the exponent measure, the result for N events is

        N log L(u) - sum of log(contribution)

    A `GaussianCopula` describes every row, so give it all of them. A row with no extreme site then
    contributes its own chance, and there is no L.

    Parameters
    ----------
    x : array_like or pandas.DataFrame of shape (N, I)
        The rows, on the unit Pareto scale. NaN is missing.
    sites : array_like of shape (I, k), or pandas.DataFrame
        The coordinates. A data frame has the columns lon and lat, or x and y.
    model : BrownResnick, ExtremalT or GaussianCopula
        The model, with a value for every parameter.
    threshold : float, array_like of shape (I,), or mapping by site
        The threshold u, on the unit Pareto scale.
    points : int, optional
        Lattice points for each shift of every integral. With neither this nor `shifts`, a pilot
        run shares the points out by variance.
    shifts : int, optional
        Independent shifts of the lattice. With `points` alone it is 10.
    seed : int, numpy.random.Generator or None, default 0
        The seed of the shifts. None draws fresh ones.
    backend : one of "cuda", "native" or "numpy", optional
        The default is the first that works, or for small work the CPU.
    log : bool, default False
        Whether `x` holds the logs of the values.
    likelihood : one of "conditional", "poisson" or "binomial", default "conditional"
        The last two also use how many rows do not exceed, so give them every row.
    precision : one of "auto", "float32" or "float64", default "auto"
        That of the integrands. It is float32 where the backend has it, unless this is "float64".

    Returns
    -------
    float
        A sum over the events. Lower is better.

    References
    ----------
    Wadsworth, J. L. and Tawn, J. A. (2014). Efficient inference for spatial extreme value
    processes associated to log-Gaussian random functions. Biometrika 101, 1-15.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> sites = [[0, 0], [5, 0], [0, 8]]
    >>> true = gp.BrownResnick(gp.Power(scale=10, shape=1))
    >>> x = gp.simulate(true, sites, 200, risk="max")
    >>> wrong = true.replace(scale=30)
    >>> gp.censored_nll(x, sites, true, 1) < gp.censored_nll(x, sites, wrong, 1)
    True
    """
    objective = censored_objective(
        x, sites, model, threshold, points, shifts, seed, backend, log, likelihood, precision
    )
    return total_at(objective, model)
