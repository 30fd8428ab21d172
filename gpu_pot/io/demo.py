"""The radar rain that ships with the package, for the demo and for examples."""

from importlib import resources

import numpy as np

from ..data.dataset import Dataset
from ..data.store import Store
from ..data.times import Times

_GRID_SHAPE = (10, 10)  # rows and columns of cells
_CELL_SPACING = 3.0  # km
_FIRST_TIME = np.datetime64("2018-05-10T00:00", "s")
_TIME_STEP = np.timedelta64(5, "m")


def demo_data() -> Dataset:
    """Gives radar rain in mm: 3,168 five-minute steps in May 2018, at 100 cells 3 km apart.

    It is RADOLAN-YW data of the Deutscher Wetterdienst (CC BY 4.0), thinned from the example in
    the pycomlink package. It ships with gpu-pot, so nothing is downloaded.

    Returns
    -------
    Dataset
        The rain of each step in mm, with shape (3168, 100), and NaN where it is missing. The sites
        form a 10 x 10 grid with coordinates in km. The cell in row i and column j is named
        `y{i}_x{j}`.

    Examples
    --------
    >>> import gpu_pot as gp
    >>> radar = gp.demo_data()
    >>> radar
    Dataset(3,168 times x 100 sites)
    >>> radar.value_unit, radar.distance_unit
    ('mm', 'km')
    >>> print(radar.names[12], radar.sites[12])
    y1_x2 [6. 3.]
    """
    archive = resources.files(__package__) / "radolan.npz"
    with archive.open("rb") as stream, np.load(stream) as arrays:
        hundredths = arrays["hundredths"]  # of a mm, and negative where the value is missing
    rain = np.where(hundredths < 0, np.nan, hundredths / 100)
    rows, columns = np.indices(_GRID_SHAPE).reshape(2, -1)
    sites = _CELL_SPACING * np.column_stack([columns, rows])
    names = tuple(f"y{row}_x{column}" for row, column in zip(rows, columns, strict=True))
    times = Times.dated(_FIRST_TIME + np.arange(len(rain)) * _TIME_STEP)
    return Dataset(Store.around(rain), sites, names, times, distance_unit="km", value_unit="mm")
