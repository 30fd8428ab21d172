"""Changes of coordinates that mix several parameters, so that an objective is nearer a parabola.

Each acts on the free scales of its parameters, such as log(scale), in the order of its `names`.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .parameters import Parameter
from .sites import two_nearest

_LEAST_LOG_RATIO = 1e-7  # keeps the angle defined at isotropy
_LEAST_SHAPE = 1e-12


class JointTransform(ABC):
    """An invertible map of some parameters. A fit uses it where all of them are free."""

    names: tuple[str, ...]

    @abstractmethod
    def forward(self, free: np.ndarray) -> np.ndarray:
        """Gives the new coordinates of these values on the free scales."""

    @abstractmethod
    def inverse(self, coordinates: np.ndarray) -> np.ndarray:
        """Gives the values on the free scales at these coordinates."""

    @abstractmethod
    def jacobian(self, coordinates: np.ndarray) -> np.ndarray:
        """Gives the derivatives of `inverse`, with a row for each parameter."""


class AnisotropyVector(JointTransform):
    """Goes by log(ratio) (cos 2 angle, sin 2 angle), with the scale taken in the mean direction.

    These coordinates stay smooth through isotropy, where the angle has no meaning.
    """

    def __init__(self, scale: str, angle: str, ratio: str) -> None:
        self.names = (scale, angle, ratio)

    def forward(self, free: np.ndarray) -> np.ndarray:
        log_scale, angle, log_ratio = free
        mean_log_scale = log_scale - log_ratio / 2
        along = log_ratio * math.cos(2 * angle)
        across = log_ratio * math.sin(2 * angle)
        return np.array([mean_log_scale, along, across])

    def inverse(self, coordinates: np.ndarray) -> np.ndarray:
        mean_log_scale, along, across = coordinates
        log_ratio = max(math.hypot(along, across), _LEAST_LOG_RATIO)
        angle = math.atan2(across, along) / 2
        return np.array([mean_log_scale + log_ratio / 2, angle, log_ratio])

    def jacobian(self, coordinates: np.ndarray) -> np.ndarray:
        _, angle, log_ratio = self.inverse(coordinates)
        cos = math.cos(2 * angle)
        sin = math.sin(2 * angle)
        return np.array(
            [
                [1, cos / 2, sin / 2],
                [0, -sin / (2 * log_ratio), cos / (2 * log_ratio)],
                [0, cos, sin],
            ]
        )


class PowerAtSpacing(JointTransform):
    """Goes by shape log(scale / spacing) in place of log(scale), for a power (h / scale)^shape.

    Many sites pin down the variogram between neighbours far better than anything else. That is a
    narrow curved ridge in scale and shape, which this straightens.
    """

    def __init__(self, scale: str, shape: str, exponent: Parameter, sites: np.ndarray) -> None:
        self.names = (scale, shape)
        self._exponent = exponent
        self._sites = sites

    @cached_property
    def _log_spacing(self) -> float:
        to_nearest = two_nearest(self._sites)[0][:, 1]
        return math.log(np.median(to_nearest))

    def _shape(self, free_shape: float) -> float:
        return max(self._exponent.from_free(free_shape), _LEAST_SHAPE)

    def forward(self, free: np.ndarray) -> np.ndarray:
        log_scale, free_shape = free
        return np.array([self._shape(free_shape) * (log_scale - self._log_spacing), free_shape])

    def inverse(self, coordinates: np.ndarray) -> np.ndarray:
        log_power, free_shape = coordinates
        return np.array([self._log_spacing + log_power / self._shape(free_shape), free_shape])

    def jacobian(self, coordinates: np.ndarray) -> np.ndarray:
        log_power, free_shape = coordinates
        shape = self._shape(free_shape)
        d_shape = self._exponent.derivative(self._exponent.from_free(free_shape))
        return np.array([[1 / shape, -log_power * d_shape / shape**2], [0, 1]])
