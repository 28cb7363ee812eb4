defaults:
  - cluster: local
  - _self_

dataset: dataset.zarr  # a store or a list of them; an export is audited too, but cannot keep the result
cases: 10  # how many to solve again; raising it keeps the earlier ones
seed: 0  # another seed draws other cases
mesh: null  # for cases on your own mesh: its file, script or setup, which no dataset stores
time_limit: null  # for one finer solve, s; null is none
retry: false  # solve again where a finer solve was cut short
fail_fast: false  # with -m, stop at the first job that fails
