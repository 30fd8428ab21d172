"""scipy.stats.multivariate_normal and multivariate_t, with their CDFs on our engine.

Everything else, such as pdf and rvs, is SciPy's own.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.linalg import lapack

from ..backends import get_backend
from ..doubts import warn
from ..hints import Array, Seed
from ..probability.effort import POINTS, POINTS_CAP, SHIFTS, Effort
from ..probability.lattice import MAX_POINTS, ladder, near_prime
from ..probability.single import Answer, ordinary_answer
from ..probability.solving import answer

# SciPy takes NumPy's older generator too.
RandomSource: TypeAlias = Seed | np.random.RandomState

_ROUNDING = 1e-3  # the most asymmetry, as a correlation, that passes for rounding
_WELL_CONDITIONED = 1e-8  # SciPy calls a matrix singular where its eigenvalues' ratio is 2e-10
_SMALL = 30  # dimensions, up to which the checks would cost as much as the integral
_POINTS_PER_DIMENSION = 1_000_000  # SciPy's default for maxpts


def _seed(rng: RandomSource, default_rng: RandomSource) -> int:
    """Gives the next 32 bits of `rng`, or else of `default_rng`."""
    source = default_rng if rng is None else rng
    if not isinstance(source, np.random.Generator | np.random.RandomState):
        source = np.random.default_rng(source)
    return int(source.random() * 2**32)


def _normal_effort(seed: int, maxpts: int, abseps: float) -> Effort:
    """Gives the settings that meet SciPy's absolute tolerance, which is on three errors."""
    cap = near_prime(int(min(max(maxpts // SHIFTS, 1), POINTS_CAP)))
    return Effort(
        rtol=1e-15,  # which leaves it to the absolute one
        atol=max(abseps / 3, 1e-300),
        points=min(POINTS, cap),
        max_points=cap,
        shifts=SHIFTS,
        precision="auto",
        tilt=None,
        seed=seed,
        quadrature=True,
    )


def _is_ordinary(x: object, mean: object, cov: object, lower: object) -> bool:
    """Says whether this is one box in plain arrays, with a matrix that SciPy would accept."""
    try:
        matrix = np.asarray(cov)
        vectors = [np.asarray(each) for each in (x, mean, lower) if each is not None]
    except (TypeError, ValueError):
        return False
    if matrix.dtype != float or any(each.shape * 2 != matrix.shape for each in vectors):
        return False
    if matrix.ndim != 2 or not 0 < len(matrix) <= _SMALL:
        return False
    eigenvalues, _, failure = lapack.dsyev(matrix, compute_v=False, lower=True)
    return not failure and eigenvalues[0] > _WELL_CONDITIONED * eigenvalues[-1]


def _as_scipy_reads(cov: ArrayLike) -> np.ndarray:
    """Gives the valid covariance that a matrix stands for, once SciPy has accepted it.

    SciPy checks only the lower triangle, and lets small eigenvalues of either sign count as zero.
    """
    given = np.asarray(cov, dtype=float)
    cov = np.tril(given) + np.tril(given, -1).T
    sd = np.sqrt(np.abs(np.diag(cov)))
    if np.any(np.abs(given - cov) > _ROUNDING * np.outer(sd, sd)):
        warn("the covariance is not symmetric: as in SciPy's density, its lower triangle is used")
    try:
        np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        return _without_negative_part(cov)
    return cov


def _without_negative_part(cov: np.ndarray) -> np.ndarray:
    """Sets negative eigenvalues to zero, and keeps a coordinate with no variance constant."""
    has_variance = np.diag(cov) > 0
    varies = np.ix_(has_variance, has_variance)
    sd = np.sqrt(np.diag(cov[varies]))
    least = np.linalg.eigvalsh(cov[varies] / np.outer(sd, sd)).min(initial=0)
    mended = np.zeros_like(cov)
    mended[varies] = cov[varies]
    # Rebuilding the matrix costs its small variances their digits, so only do it where needed.
    if least <= -1e-12:
        values, vectors = np.linalg.eigh(cov[varies])
        mended[varies] = vectors * np.maximum(values, 0) @ vectors.T
    return mended


def _signed_log(
    x: ArrayLike,
    lower: ArrayLike | None,
    mean: np.ndarray,
    cov: ArrayLike,
    df: float,
    effort: Effort,
) -> tuple[np.ndarray, np.ndarray]:
    """Gives the sign of each box's integral, and the log of its size.

    Limits in the wrong order flip the sign, as they do for any integral.
    """
    x = np.asarray(x, dtype=float)
    lower = np.asarray(-math.inf if lower is None else lower, dtype=float)
    if x.ndim < 2 and len(mean) == 1:  # in one dimension, a vector is a batch of limits
        x = x.reshape(-1, 1)
        if lower.ndim == 1:
            lower = lower.reshape(-1, 1)
    x, lower = np.broadcast_arrays(np.atleast_1d(x), lower)
    swapped = x < lower
    cov = _as_scipy_reads(cov)
    high = np.where(swapped, lower, x)
    low = np.where(swapped, x, lower)
    log = answer((high, cov, low, mean, df), effort, None, False)["log"]
    sign = 1 - 2 * (swapped.sum(axis=-1) % 2)
    return np.squeeze(sign), np.squeeze(log)


class _FrozenNormal(type(stats.multivariate_normal())):  # type: ignore[misc]
    """A multivariate normal distribution whose parameters are fixed."""

    def _integrate(
        self, x: ArrayLike, lower_limit: ArrayLike | None, rng: RandomSource
    ) -> tuple[np.ndarray, np.ndarray]:
        effort = _normal_effort(_seed(rng, self.random_state), self.maxpts, self.abseps)
        if np.ndim(x) == 1 and 1 < self.dim <= _SMALL:
            quick = ordinary_answer(
                get_backend(None, work=0), x, self.cov, lower_limit, self.mean, effort
            )
            if isinstance(quick, Answer):
                return np.array(1), np.array(quick.log)
        return _signed_log(x, lower_limit, self.mean, self.cov, math.inf, effort)

    def cdf(
        self, x: ArrayLike, *, lower_limit: ArrayLike | None = None, rng: RandomSource = None
    ) -> Array:
        """Gives the probability of lying below `x`, and above `lower_limit`.

        Parameters
        ----------
        x : array_like
            The upper limits, of shape `(..., d)`.
        lower_limit : array_like, optional
            The lower limits, which broadcast with `x`. By default there are none.
        rng : int, Generator or RandomState, optional
            The source of the lattice's shifts. The default is the distribution's own.

        Returns
        -------
        float or ndarray
            The probability of each box, of shape `(...)`. Its sign flips for each coordinate whose
            limits are in the wrong order.
        """
        sign, log = self._integrate(x, lower_limit, rng)
        return (sign * np.exp(log))[()]

    def logcdf(
        self, x: ArrayLike, *, lower_limit: ArrayLike | None = None, rng: RandomSource = None
    ) -> Array:
        """Gives the log of `cdf`, which stays finite where that underflows.

        Parameters
        ----------
        x : array_like
            The upper limits, of shape `(..., d)`.
        lower_limit : array_like, optional
            The lower limits, which broadcast with `x`. By default there are none.
        rng : int, Generator or RandomState, optional
            The source of the lattice's shifts. The default is the distribution's own.

        Returns
        -------
        float or ndarray
            The log probability of each box, of shape `(...)`. It is complex if limits in the wrong
            order make a probability negative.
        """
        sign, log = self._integrate(x, lower_limit, rng)
        negative = (sign < 0) & (log > -math.inf)
        if negative.any():
            log = log + 1j * math.pi * negative
        return log[()]


class _Normal(type(stats.multivariate_normal)):  # type: ignore[misc]
    """A multivariate normal random variable, as `scipy.stats.multivariate_normal`.

    `cdf` and `logcdf` run on the engine of `gpu_pot.mvn_cdf`, and the other methods are SciPy's.
    Call it to fix the parameters.

    References
    ----------
    Genz, A. (1992). Numerical computation of multivariate normal probabilities. *Journal of
    Computational and Graphical Statistics*, 1, 141-149.

    Examples
    --------
    >>> from gpu_pot.compat import multivariate_normal
    >>> cov = [[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]]
    >>> print(f"{multivariate_normal.cdf([0, 0, 0], cov=cov, rng=0):.3f}")
    0.250
    >>> frozen = multivariate_normal(cov=cov, seed=0)
    >>> print(f"{frozen.logcdf([-40, -40, -40]):.0f}")  # the probability itself underflows
    -1211
    """

    def __call__(
        self,
        mean: ArrayLike | None = None,
        cov: ArrayLike | stats.Covariance = 1,
        allow_singular: bool = False,
        seed: RandomSource = None,
        **kwds: float | None,
    ) -> _FrozenNormal:
        """Fixes the parameters of the distribution.

        Parameters
        ----------
        mean : array_like, optional
            The mean, of shape `(d,)`. The default is 0.
        cov : array_like or scipy.stats.Covariance
            The covariance, of shape `(d, d)`. A vector gives its diagonal, and a number a
            multiple of the identity.
        allow_singular : bool
            Whether to accept a singular matrix.
        seed : int, Generator or RandomState, optional
            The distribution's own source of random numbers.
        **kwds
            `maxpts`, `abseps` and `releps`, as `cdf` takes them.

        Returns
        -------
        frozen distribution
            It has the same methods, without these arguments.
        """
        return _FrozenNormal(mean, cov, allow_singular=allow_singular, seed=seed, **kwds)

    def _quick_log(
        self,
        box: tuple[object, object, object, object],
        maxpts: int | None,
        abseps: float,
        rng: RandomSource,
    ) -> np.float64 | None:
        """Answers for x, cov, lower limit and mean without SciPy's checks, if they are plain."""
        x, cov, lower, mean = box
        if not _is_ordinary(x, mean, cov, lower):
            return None
        maxpts = maxpts or _POINTS_PER_DIMENSION * np.size(x)  # type: ignore[arg-type]
        effort = _normal_effort(_seed(rng, self.random_state), maxpts, abseps)
        quick = ordinary_answer(get_backend(None, work=0), *box, effort)
        return np.float64(quick.log) if isinstance(quick, Answer) else None

    def _freeze(
        self,
        mean: ArrayLike | None,
        cov: ArrayLike | stats.Covariance,
        allow_singular: bool,
        maxpts: int | None,
        abseps: float,
        releps: float,
    ) -> _FrozenNormal:
        """Fixes the parameters for one call, which draws on this object's random numbers."""
        seed = self.random_state
        return self(mean, cov, allow_singular, seed, maxpts=maxpts, abseps=abseps, releps=releps)

    def cdf(
        self,
        x: ArrayLike,
        mean: ArrayLike | None = None,
        cov: ArrayLike | stats.Covariance = 1,
        allow_singular: bool = False,
        maxpts: int | None = None,
        abseps: float = 1e-5,
        releps: float = 1e-5,
        *,
        lower_limit: ArrayLike | None = None,
        rng: RandomSource = None,
    ) -> Array:
        """Gives the probability of lying below `x`, and above `lower_limit`.

        Parameters
        ----------
        x : array_like
            The upper limits, of shape `(..., d)`.
        mean : array_like, optional
            The mean, of shape `(d,)`. The default is 0.
        cov : array_like or scipy.stats.Covariance
            The covariance, of shape `(d, d)`. A vector gives its diagonal, and a number a
            multiple of the identity.
        allow_singular : bool
            Whether to accept a singular matrix.
        maxpts : int, optional
            The most points to use over all shifts. The default is SciPy's, and no more than
            262,144 are used for each of the 10 shifts.
        abseps : float
            The absolute tolerance, on three standard errors.
        releps : float
            Accepted as in SciPy, and not used.
        lower_limit : array_like, optional
            The lower limits, which broadcast with `x`. By default there are none.
        rng : int, Generator or RandomState, optional
            The source of the lattice's shifts. The default is the distribution's own.

        Returns
        -------
        float or ndarray
            The probability of each box, of shape `(...)`. Its sign flips for each coordinate whose
            limits are in the wrong order.
        """
        if (log := self._quick_log((x, cov, lower_limit, mean), maxpts, abseps, rng)) is not None:
            return np.exp(log)
        frozen = self._freeze(mean, cov, allow_singular, maxpts, abseps, releps)
        return frozen.cdf(x, lower_limit=lower_limit, rng=rng)

    def logcdf(
        self,
        x: ArrayLike,
        mean: ArrayLike | None = None,
        cov: ArrayLike | stats.Covariance = 1,
        allow_singular: bool = False,
        maxpts: int | None = None,
        abseps: float = 1e-5,
        releps: float = 1e-5,
        *,
        lower_limit: ArrayLike | None = None,
        rng: RandomSource = None,
    ) -> Array:
        """Gives the log of `cdf`, which stays finite where that underflows.

        Parameters
        ----------
        x : array_like
            The upper limits, of shape `(..., d)`.
        mean : array_like, optional
            The mean, of shape `(d,)`. The default is 0.
        cov : array_like or scipy.stats.Covariance
            The covariance, of shape `(d, d)`. A vector gives its diagonal, and a number a
            multiple of the identity.
        allow_singular : bool
            Whether to accept a singular matrix.
        maxpts : int, optional
            The most points to use over all shifts. The default is SciPy's, and no more than
            262,144 are used for each of the 10 shifts.
        abseps : float
            The absolute tolerance, on three standard errors.
        releps : float
            Accepted as in SciPy, and not used.
        lower_limit : array_like, optional
            The lower limits, which broadcast with `x`. By default there are none.
        rng : int, Generator or RandomState, optional
            The source of the lattice's shifts. The default is the distribution's own.

        Returns
        -------
        float or ndarray
            The log probability of each box, of shape `(...)`. It is complex if limits in the wrong
            order make a probability negative.
        """
        if (log := self._quick_log((x, cov, lower_limit, mean), maxpts, abseps, rng)) is not None:
            return np.asarray(log)[()]
        frozen = self._freeze(mean, cov, allow_singular, maxpts, abseps, releps)
        return frozen.logcdf(x, lower_limit=lower_limit, rng=rng)


class _FrozenT(type(stats.multivariate_t())):  # type: ignore[misc]
    """A multivariate t distribution whose parameters are fixed."""

    def cdf(
        self,
        x: ArrayLike,
        *,
        maxpts: int | None = None,
        lower_limit: ArrayLike | None = None,
        random_state: RandomSource = None,
    ) -> Array:
        """Gives the probability of lying below `x`, and above `lower_limit`.

        Parameters
        ----------
        x : array_like
            The upper limits, of shape `(..., d)`.
        maxpts : int, optional
            The points to use over all 10 shifts. By default each shift has about 1,000 for each
            dimension, up to 16 dimensions.
        lower_limit : array_like, optional
            The lower limits, which broadcast with `x`. By default there are none.
        random_state : int, Generator or RandomState, optional
            The source of the lattice's shifts. The default is the distribution's own.

        Returns
        -------
        float or ndarray
            The probability of each box, of shape `(...)`. Its sign flips for each coordinate whose
            limits are in the wrong order.
        """
        # By default, each of our shifts has about as many points as SciPy uses in all.
        points = maxpts // SHIFTS if maxpts else ladder(np.array([1000 * min(self.dim, 16)]))[0]
        points = int(np.clip(points, 1, MAX_POINTS))
        seed = _seed(random_state, self.random_state)
        effort = Effort.checked(None, points, None, None, "auto", None, seed)
        sign, log = _signed_log(x, lower_limit, self.loc, self.shape, self.df, effort)
        return (sign * np.exp(log))[()]


class _T(type(stats.multivariate_t)):  # type: ignore[misc]
    """A multivariate t random variable, as `scipy.stats.multivariate_t`.

    `cdf` runs on the engine of `gpu_pot.mvt_cdf`, and the other methods are SciPy's. Call it to fix
    the parameters.

    References
    ----------
    Genz, A. and Bretz, F. (2009). *Computation of Multivariate Normal and t Probabilities*.
    Springer.

    Examples
    --------
    >>> from gpu_pot.compat import multivariate_t
    >>> shape = [[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]]
    >>> print(f"{multivariate_t.cdf([1, 1, 1], shape=shape, df=3, random_state=0):.2f}")
    0.63
    """

    def __call__(
        self,
        loc: ArrayLike | None = None,
        shape: ArrayLike = 1,
        df: float = 1,
        allow_singular: bool = False,
        seed: RandomSource = None,
    ) -> _FrozenT | _FrozenNormal:
        """Fixes the parameters of the distribution.

        Parameters
        ----------
        loc : array_like, optional
            The centre, of shape `(d,)`. The default is 0.
        shape : array_like
            The scale matrix, of shape `(d, d)`. A vector gives its diagonal, and a number a
            multiple of the identity.
        df : float
            The degrees of freedom, above 0.
        allow_singular : bool
            Whether to accept a singular matrix.
        seed : int, Generator or RandomState, optional
            The distribution's own source of random numbers.

        Returns
        -------
        frozen distribution
            It has the same methods, without these arguments. It is a normal if `df` is infinite.
        """
        if df == math.inf:
            return _FrozenNormal(loc, shape, allow_singular=allow_singular, seed=seed)
        return _FrozenT(loc, shape, df, allow_singular=allow_singular, seed=seed)

    def cdf(
        self,
        x: ArrayLike,
        loc: ArrayLike | None = None,
        shape: ArrayLike = 1,
        df: float = 1,
        allow_singular: bool = False,
        *,
        maxpts: int | None = None,
        lower_limit: ArrayLike | None = None,
        random_state: RandomSource = None,
    ) -> Array:
        """Gives the probability of lying below `x`, and above `lower_limit`.

        Parameters
        ----------
        x : array_like
            The upper limits, of shape `(..., d)`.
        loc : array_like, optional
            The centre, of shape `(d,)`. The default is 0.
        shape : array_like
            The scale matrix, of shape `(d, d)`. A vector gives its diagonal, and a number a
            multiple of the identity.
        df : float
            The degrees of freedom, above 0.
        allow_singular : bool
            Whether to accept a singular matrix.
        maxpts : int, optional
            The points to use over all 10 shifts. By default each shift has about 1,000 for each
            dimension, up to 16 dimensions.
        lower_limit : array_like, optional
            The lower limits, which broadcast with `x`. By default there are none.
        random_state : int, Generator or RandomState, optional
            The source of the lattice's shifts. The default is the distribution's own.

        Returns
        -------
        float or ndarray
            The probability of each box, of shape `(...)`. Its sign flips for each coordinate whose
            limits are in the wrong order.
        """
        frozen = _FrozenT(loc, shape, df, allow_singular=allow_singular, seed=self.random_state)
        return frozen.cdf(x, maxpts=maxpts, lower_limit=lower_limit, random_state=random_state)


multivariate_normal = _Normal()
"""`scipy.stats.multivariate_normal`, with `cdf` and `logcdf` on the engine of `mvn_cdf`."""

multivariate_t = _T()
"""`scipy.stats.multivariate_t`, with `cdf` on the engine of `mvt_cdf`."""
