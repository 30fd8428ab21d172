"""Grids and station series from NetCDF, Zarr, GRIB and xarray.

These modules load xarray, so they are imported only once there is a grid to read.
"""
