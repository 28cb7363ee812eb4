dataset: ???  # stores and exports, as [a.zarr,b.nc]; among equal copies, the first counts
out: ???  # the store that they are added to
fail_fast: false  # with -m, stop at the first job that fails
