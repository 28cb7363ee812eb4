defaults:
  - material: vhb4910
  - specimen: point
  - loading: cycle
  - solver: adaptive
  - cluster: local
  - _self_

dataset: dataset.zarr  # folder that the cases are added to
from: null  # a dataset whose case is solved again, with your changes to its keys
case: null  # the id of that case, or its beginning
mesh: null  # if that case is on a user's mesh: its file, script or setup, which no dataset stores
time_limit: null  # for one case, s; null is none
retry: false  # solve again the stored cases that a failure cut short
refresh: false  # solve again what an earlier revision of the solver stored
fail_fast: false  # stop at the first case that fails
dry_run: false  # only validate and count the cases
