"""Solving many cases through dask: designs, the plan of a sweep, clusters and their workers."""
