dataset: dataset.zarr  # a store, a .zarr, .zarr.zip or .nc export, or a list of them
fail_fast: false  # with -m, stop at the first job that fails
