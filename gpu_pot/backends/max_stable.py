"""What the compiled kernels need to draw max-stable fields."""

from typing import NamedTuple

import numpy as np

NEAR_SITES = 8  # at which a proposed function is tried first, as in kernels/cpu/engine.h
MOST_SITES = 1024  # likewise


class FieldLaw(NamedTuple):
    """The law at I sites. Zeros pad the rows of `factor`, and the near sites of the first few."""

    factor: np.ndarray  # (I, a multiple of NEAR_SITES): the lower factor of the field's covariance
    semivariogram: np.ndarray  # (I, I)
    near: np.ndarray  # (I, NEAR_SITES): the nearest earlier sites
    near_factor: np.ndarray  # (I, NEAR_SITES, NEAR_SITES): the lower factor of the residual's there
    kriging: np.ndarray  # (I, I, NEAR_SITES): the weights from those to every site


class ResidualForm(NamedTuple):
    """How a process makes a function from its Gaussian field. Both arrays are (I, I), by site k.

    The residual is field - slope at_k. With root = centre + scale residual, the function's log is
    the root itself if the power is 0, and else power log(root).
    """

    centre: np.ndarray
    slope: np.ndarray
    scale: float = 1.0
    power: float = 0.0


class FieldRequest(NamedTuple):
    """The fields to draw, each of which may have a given log value at one site."""

    leads: np.ndarray  # (n,): that site, or -1
    at_leads: np.ndarray  # (n,)
    floor: float  # a field under this before its lead is given up, and its first value is infinite
    first_key: int  # of the fields' streams of random numbers
