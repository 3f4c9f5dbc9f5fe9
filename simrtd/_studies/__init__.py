"""Each study turns a scenario into an xarray dataset."""
