defaults:
  - material: null
  - specimen: null
  - loading: cycle
  - solver: adaptive
  - _self_

model: vhb4910-node  # a model's folder, or a shipped one: vhb4910-node, vhb4910-deeponet, circular-node, cone-node, diaphragm-node
out: prediction.csv  # curves and their 90% intervals
mesh: null  # for a model of your own mesh, which no model stores: its file or script, or a setup, which is used whole
fail_fast: false  # with -m, stop at the first job that fails
