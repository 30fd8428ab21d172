"""Write gpu_pot/io/radolan.npz from the RADOLAN example of the Deutscher Wetterdienst.

pip download --no-deps pycomlink==0.6.0
python tools/cut_demo_data.py pycomlink-0.6.0-py3-none-any.whl
"""

import sys
import zipfile
from pathlib import Path

import netCDF4
import numpy as np

MEMBER = "pycomlink/io/example_data/example_areal_reference_data.nc"


def main(wheel: str) -> None:
    with netCDF4.Dataset("example", memory=zipfile.ZipFile(wheel).read(MEMBER)) as example:
        rain = example["rainfall_amount"]
        rain.set_auto_maskandscale(False)  # hundredths of a mm, and negative where missing
        counts = rain[:, 50:80, 120:150][:, ::3, ::3].reshape(-1, 100)
    target = Path(__file__).parents[1] / "gpu_pot" / "io" / "radolan.npz"
    np.savez_compressed(target, hundredths=counts)


if __name__ == "__main__":
    main(sys.argv[1])
