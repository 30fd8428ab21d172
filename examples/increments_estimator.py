"""An estimator from the increments of pairs of sites, after Engelke and others (2015)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpu_pot.extend import LossEstimator


@dataclass(frozen=True)
class Increments(LossEstimator):
    """Where site k is above its threshold, y_j - y_k is normal with mean -G and variance 2 G."""

    default_risk: ClassVar = "max"

    def groups(self, sites):
        # Each pair takes the rows in which one of its own two sites is extreme.
        return np.transpose(np.triu_indices(len(sites), 1))

    def losses(self, model, events, semivariogram):
        g = semivariogram[events.group, 0, 1][:, None]
        is_above = events.y > events.log_threshold[events.groups[events.group]]
        increment = events.y[:, ::-1] - events.y
        deviance = (increment + g) ** 2 / (2 * g) + np.log(2 * g)
        return np.sum(deviance * is_above, axis=1) / 2
