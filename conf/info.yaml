dataset: dataset.zarr  # a sweep's dataset, or a .zarr, .zarr.zip or .nc export
list: false  # show one line for each case
case: null  # show all about the case whose id begins so
