dataset: dataset.zarr  # a sweep's dataset, or a .zarr, .zarr.zip or .nc export
