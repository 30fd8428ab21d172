"""A risk that picks events which are severe over part of the region."""

import math
from dataclasses import dataclass

from gpu_pot.extend import Risk


@dataclass(frozen=True)
class TopMean(Risk):
    """The mean of an event's `count` largest values."""

    count: int = 3

    def log(self, backend, y):
        xp = backend.xp
        observed = xp.where(xp.isnan(y), -math.inf, y)
        largest = xp.sort(observed, axis=1)[:, -self.count :]
        # Taking out the very largest keeps the exponentials in range.
        peak = largest[:, -1]
        return peak + xp.log(xp.mean(xp.exp(largest - peak[:, None]), axis=1))

    def __str__(self):
        return f"mean of the top {self.count}"
