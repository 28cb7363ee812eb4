"""Where work is done: on this machine, on a running dask cluster, or in SLURM jobs."""
