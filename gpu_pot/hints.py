"""The names of the types that signatures share throughout the package."""

import datetime
import os
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import pandas as pd

# An array of a backend. CuPy's follow NumPy's interface, so they are checked as NumPy's.
Array: TypeAlias = np.ndarray

# A module of array functions, such as a backend's `xp`.
Namespace: TypeAlias = Any

# A whole number repeats a result, a generator gives its next number, and None draws afresh.
Seed: TypeAlias = int | np.random.Generator | None

FilePath: TypeAlias = str | os.PathLike[str]

# A row of coordinates for each site, or a data frame with columns such as lon and lat.
SitesLike: TypeAlias = "ArrayLike | pd.DataFrame"

# One number for all sites, one for each in order, or a mapping from sites to numbers.
BySite: TypeAlias = "ArrayLike | Mapping[Hashable, float] | pd.Series"

# Polygons: a GeoJSON file or mapping, or any object with a `__geo_interface__`, such as shapely's.
OutlineLike: TypeAlias = Any

# A number of time steps, or a duration such as "3d".
Span: TypeAlias = int | str | datetime.timedelta | np.timedelta64

# Whether to show progress, or a function that takes each message. None shows it on a terminal.
ProgressChoice: TypeAlias = bool | Callable[[str], object] | None

# An object as the `json` module reads and writes it.
Json: TypeAlias = dict[str, Any]

# One number, or an array with one for each problem. No narrower type lets one formula serve both.
Numbers: TypeAlias = Any
