"""Runs many scenarios, on local cores or a Dask cluster, through a cache of results."""
