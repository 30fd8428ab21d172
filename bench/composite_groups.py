"""The composite likelihood's accuracy and time by group size and layout.

python -m bench.composite_groups
"""

import time
from unittest import mock

import numpy as np

import gpu_pot as gp
from gpu_pot.data import groups

from . import studies
from .common import grid, markdown

SITES, MODEL = grid(10, 10), gp.BrownResnick(gp.Power(20, 0.8))
# Size, groups for each site, and nearness. One group of all the sites is the full likelihood.
LAYOUTS = [
    (100, 1, 2),
    (2, 4, 1),
    (2, 4, 2),
    (2, 24, 1),
    (2, 24, 2),
    (4, 4, 2),
    (10, 1, 2),
    (10, 4, 2),
]


def replicate(size: int, cover: int, nearness: int, seed: int) -> list[float]:
    x = gp.simulate(MODEL, SITES, 100, "max", seed)
    with mock.patch.multiple(groups, COVER=cover, NEARNESS=nearness):
        start = time.perf_counter()
        fit = gp.fit(x, SITES, threshold=1, margins="pareto", group_size=size, points=100)
    return [*fit.stderr.values(), time.perf_counter() - start]


def main() -> None:
    options = studies.parser(__doc__, 10).parse_args()
    tasks = [(*layout, seed) for layout in LAYOUTS for seed in range(options.replicates)]
    done, rows = studies.run("composite", replicate, tasks, options), []
    found = np.reshape(list(done.values()), (len(LAYOUTS), -1, 3))
    errors, seconds = (
        np.sqrt(np.mean(found[:, :, :2] ** 2, axis=1)),
        np.median(found[:, :, 2], axis=1),
    )
    for layout, efficiency, spent in zip(LAYOUTS, errors[0] / errors, seconds, strict=True):
        row = dict(zip(("size", "groups a site", "nearness"), layout, strict=True))
        row |= {
            "scale %": round(100 * efficiency[0]),
            "shape %": round(100 * efficiency[1]),
            "seconds": spent,
        }
        rows.append(row | {"accuracy a second": efficiency.prod() * seconds[0] / spent})
    print(markdown(rows))


if __name__ == "__main__":
    main()
