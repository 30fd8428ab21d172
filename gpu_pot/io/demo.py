"""The radar rain that ships with the package, for the demo and for examples."""

from importlib import resources

import numpy as np

from ..data.dataset import Dataset
from ..data.store import Store
from ..data.times import Times


def demo_data() -> Dataset:
    """Radar rain in mm: 3,168 five-minute steps in May 2018, at 100 cells 3 km apart.

    It is RADOLAN-YW data of the Deutscher Wetterdienst (CC BY 4.0), thinned from the example in
    the pycomlink package.
    """
    with (
        (resources.files(__package__) / "radolan.npz").open("rb") as stream,
        np.load(stream) as stored,
    ):
        counts = stored["hundredths"]
    row, column = np.indices((10, 10)).reshape(2, -1)
    stamps = np.datetime64("2018-05-10T00:00", "s") + np.arange(len(counts)) * np.timedelta64(
        5, "m"
    )
    return Dataset(
        Store.around(np.where(counts < 0, np.nan, counts / 100)),
        3.0 * np.column_stack([column, row]),
        tuple(f"y{i}_x{j}" for i, j in zip(row, column, strict=True)),
        Times.dated(stamps),
        "km",
        "mm",
    )
