"""Many files, each fitted alone, on this machine or on a Dask cluster."""
