"""The result of a fit, and the questions that it answers."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..hints import BySite, FilePath, ProgressChoice, Seed
from ..memory import refusing_without_memory
from ..optimise.tasks import Executor
from ..probability.cdf import Probability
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
        neighbors : int, optional
            Makes the draws approximate, with each site conditioned on this many others. Beyond
            4,000 sites, the default is 30, for any model but the extremal-t.
        backend : one of "cuda", "native" or "numpy", optional
            The default is the first that works.

        Returns
        -------
        ndarray of shape (n, I)
            The events, in these `units`.
        """
        return draw_events(self, n, seed, units, intensity, given, neighbors, backend)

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
            The default is the first that works.

        Returns
        -------
        Probability
            The chance is its `value`. Its `rel_error` is the Monte Carlo error alone.
        """
        return joint_probability(self, levels, of, units, seed, backend)

    def save(self, path: FilePath) -> None:
        """Writes the fit as versioned JSON, for `load`. It holds no code, and not the events.

        Parameters
        ----------
        path : str or path
            The file. An earlier one is replaced whole or not at all.
        """
        storage.save(self, path)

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
        The fit, without its events.

    Raises
    ------
    ValueError
        If the file is damaged, edited, or from a later release.
    """
    return storage.load(Fit, path, variogram, risk)
