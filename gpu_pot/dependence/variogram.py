"""The interface of a dependence model: a semivariogram for pairs of sites, and its gradient."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..backends import deliver, get_backend
from ..hints import Array
from ..registry import Registered, refuse_class
from .joint_transforms import JointTransform
from .pairs import SitePairs
from .parameterised import Parameterised
from .parameters import DIFFERENCE_STEP
from .sites import host_numbers

# What a class says of its own formula. None of it need hold for a subclass with another formula.
_CLAIMS = (
    *("gradient", "isotropic", "stationary", "scale_name", "joint_transforms"),
    *("canonical", "without_effect", "unidentified"),
)


class Variogram(Parameterised, Registered, ABC, family="variogram"):
    """The semivariogram G(s, t): half the variance of Z(s) - Z(t), for a Gaussian field Z.

    A new one is a frozen dataclass with a field for each parameter, `own_parameters` to define
    them, and `evaluate`. All else has a default that is right for any formula.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        with_formulas = [base for base in cls.__mro__ if "evaluate" in vars(base)]
        replaced = [base for base in with_formulas[1:] if base is not Variogram]
        for claim in _CLAIMS:
            claimant = next(base for base in cls.__mro__ if claim in vars(base))
            if any(issubclass(base, claimant) for base in replaced):
                setattr(cls, claim, getattr(Variogram, claim))

    @abstractmethod
    def evaluate(self, pairs: SitePairs) -> Array:
        """Gives the semivariogram of each pair of distinct sites.

        Parameters
        ----------
        pairs : SitePairs
            The sites, their lags and their distances. Compute with `pairs.xp` in place of NumPy.

        Returns
        -------
        array
            One value for each pair, with the shape `pairs.shape`.
        """

    def gradient(self, pairs: SitePairs, names: Sequence[str]) -> Iterator[Array]:
        """Yields the derivative of `evaluate` in each parameter. The default takes differences.

        Parameters
        ----------
        pairs : SitePairs
            These are as for `evaluate`.
        names : sequence of str
            The parameters that are wanted.

        Yields
        ------
        array
            For each name in turn, an array with the shape `pairs.shape`.
        """
        for name in names:
            low, high = self.parameters[name].around(self.params[name], DIFFERENCE_STEP)
            before = self.replace(**{name: low}).evaluate(pairs)
            after = self.replace(**{name: high}).evaluate(pairs)
            yield (after - before) / (high - low)

    @property
    def isotropic(self) -> bool:
        """Whether it depends on the distance alone. Set `isotropic = True` in a class if so."""
        return False

    @property
    def stationary(self) -> bool:
        """Whether it depends on the lag alone. Set `stationary = True` in a class if so.

        A grid then evaluates each distinct lag once, and mirrored sites share their integrals.
        """
        return self.isotropic

    @property
    def scale_name(self) -> str | None:
        """The parameter that divides the lag, if the lag enters in no other way."""
        return None

    @property
    def has_nugget(self) -> bool:
        """Whether it has a parameter for a jump at distance zero."""
        return False

    def joint_transforms(self, sites: np.ndarray) -> list[JointTransform]:
        """Gives changes of coordinates that help a fit at these sites, in the order to apply."""
        return []

    def restrict(self, pairs: SitePairs) -> SitePairs:
        """Keeps only as much about the pairs as this variogram says that it depends on."""
        if self.isotropic:
            return SitePairs.at_squared_distances(pairs.backend, pairs.squared_distances)
        if self.stationary:
            return SitePairs.at_lags(pairs.backend, pairs.lags)
        return pairs

    def between(self, first: ArrayLike, second: ArrayLike) -> np.ndarray:
        """Gives the semivariogram between sites.

        Parameters
        ----------
        first, second : array_like of shape (..., k)
            The coordinates of each pair's two sites. They broadcast together.

        Returns
        -------
        ndarray of shape (...)
            The values, which are 0 where the two sites are the same.
        """
        self.check_complete()
        ends = np.broadcast_arrays(host_numbers(first, "first"), host_numbers(second, "second"))
        one, other = (np.moveaxis(np.atleast_1d(end), -1, 0) for end in ends)
        apart = np.any(one != other, axis=0)
        pairs = SitePairs.between(get_backend("numpy"), one[:, apart], other[:, apart])
        return self._with_zeros(pairs, apart)[()]

    def __call__(self, lags: ArrayLike) -> np.ndarray:
        """Gives the semivariogram at some lags, where it is stationary.

        Parameters
        ----------
        lags : array_like
            Distances of any shape, or lag vectors (..., k) if the variogram is not isotropic.
            They are in the unit of the sites' coordinates.

        Returns
        -------
        ndarray
            One value for each distance or vector.
        """
        self.check_complete()
        if not self.stationary:
            raise ValueError(
                f"{self} is not declared stationary, so a lag does not determine it: give the "
                "sites themselves, to variogram.between or model.exceedance_between"
            )
        backend = get_backend("numpy")
        array = backend.asarray(lags)
        vectors = array[None] if self.isotropic else np.moveaxis(array, -1, 0)
        apart = np.any(vectors != 0, axis=0)
        values = self._with_zeros(SitePairs.at_lags(backend, vectors[:, apart]), apart)
        return deliver(backend, values, lags)

    def _with_zeros(self, pairs: SitePairs, apart: np.ndarray) -> np.ndarray:
        """Gives the values at these pairs where `apart` is True, and zero elsewhere."""
        values = np.zeros(np.shape(apart))
        values[apart] = self.evaluate_checked(self.restrict(pairs))
        return values

    def evaluate_checked(self, pairs: SitePairs) -> Array:
        """Gives `evaluate`, once it is seen to have a value for each pair."""
        values = self.evaluate(pairs)
        shape = getattr(values, "shape", None)
        if shape != pairs.shape:
            raise ValueError(
                f"{self} must give an array of shape {pairs.shape}, one value for each pair, and "
                f"gave {values if shape is None else shape}. Coordinates run along the first axis"
            )
        return values


def check_variogram(variogram: object) -> None:
    """Refuses anything but a variogram whose parameters can be set."""
    refuse_class(variogram)
    if not isinstance(variogram, Variogram):
        raise ValueError(
            f"expected a variogram such as Power(), or Custom(function), not {variogram!r}"
        )
    fields = dataclasses.fields(variogram) if dataclasses.is_dataclass(variogram) else None
    if fields is None or not set(variogram.own_parameters) <= {field.name for field in fields}:
        raise ValueError(
            f"{type(variogram).__name__} must be decorated with @dataclass(frozen=True), and have "
            "an annotated field for each of its own_parameters"
        )
