"""The lattice's error under other weights, over that under ours: python -m bench.lattice_weights"""

import itertools
from unittest import mock

import numpy as np

import gpu_pot as gp
from gpu_pot.probability import lattice

from .common import corner_term, markdown

WEIGHTS = {
    "0.1 / j (ours)": lambda j: 0.1 / (1 + j),
    "0.3 / j": lambda j: 0.3 / (1 + j),
    "0.1 / sqrt(j)": lambda j: 0.1 / np.sqrt(1 + j),
    "1 / j^2": lambda j: 1 / (1 + j) ** 2,
    "0.01": lambda j: 0.01,
    "0.8^j": lambda j: 0.8**j,
}


def main() -> None:
    problems, logs = (
        [corner_term(d, scale) for d, scale in itertools.product((10, 99, 299), (5, 50))],
        {},
    )
    for name, weight in WEIGHTS.items():
        lattice.generating_vector.cache_clear()
        with mock.patch.object(lattice, "_weight", weight):
            logs[name] = {
                points: np.mean(
                    [np.log(gp.mvn_cdf(*p, points=points, shifts=60).rel_error) for p in problems]
                )
                for points in (127, 509, 2039)
            }
    ours = next(iter(logs.values()))
    print(
        markdown(
            [
                {"weights": name} | {f"{p} points": np.exp(own[p] - ours[p]) for p in own}
                for name, own in logs.items()
            ]
        )
    )


if __name__ == "__main__":
    main()
