defaults:
  - material: vhb4910
  - specimen: sheet
  - solver: adaptive
  - design: demo
  - optional design/mesh@specimen: ${design}_${specimen}
  - optional design/material@material: ${design}_${material}
  - cluster: local
  - _self_

dataset: dataset.zarr  # folder that the cases are added to
time_limit: 3600.0  # for one case, s; null is none
retry: false  # solve again the stored cases that a failure cut short
refresh: false  # solve again what an earlier revision of the solver stored
fail_fast: false  # stop at the first case that fails
dry_run: false  # only validate and count the cases
near: null  # a model; solve only the cases that it puts near the limit of stability
band: 0.08  # how near: the share by which a case's voltage may be above or below that limit
