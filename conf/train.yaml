defaults:
  - surrogate: node
  - _self_

dataset: dataset.zarr  # a store, a .zarr, .zarr.zip or .nc export, or a list of them
model: out/${surrogate.kind}  # folder for the model and its log.csv
start: null  # a model whose weights training goes on from; with surrogate.steps=0 it is only calibrated again
device: cpu  # as torch names it, such as cuda:0
threads: 1  # of torch; a run repeats exactly with the same number
overwrite: false  # replace another model in that folder
fail_fast: false  # with -m, stop at the first job that fails
