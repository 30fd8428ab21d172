"""Grids and station series from NetCDF, Zarr and xarray."""
