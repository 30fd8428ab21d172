"""What a compiled kernel needs to draw Brown-Resnick max-stable fields."""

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


class FieldRequest(NamedTuple):
    """The fields to draw, each of which may have a given log value at one site."""

    leads: np.ndarray  # (n,): that site, or -1
    at_leads: np.ndarray  # (n,)
    floor: float  # a field under this before its lead is given up, and its first value is infinite
    first_key: int  # of the fields' streams of random numbers
