dataset: dataset.zarr  # a store, a .zarr, .zarr.zip or .nc export, or a list of them
list: false  # show one line for each case
case: null  # show all about the case whose id begins so
fail_fast: false  # with -m, stop at the first job that fails
