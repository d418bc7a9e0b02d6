"""Many countries in one command, on a Dask cluster, resumably."""
