defaults:
  - material: vhb4910
  - specimen: sheet
  - loading: cycle
  - solver: adaptive
  - _self_

model: vhb4910-node  # a model's folder, or a shipped one: vhb4910-node, vhb4910-deeponet, circular-node, cone-node, diaphragm-node
out: prediction.csv  # curves and their 90% intervals
