defaults:
  - material: vhb4910
  - specimen: sheet
  - loading: cycle
  - solver: adaptive
  - _self_

model: vhb4910-node  # a model's folder, vhb4910-node or vhb4910-deeponet
out: prediction.csv  # curves and their 90% intervals
