defaults:
  - material: vhb4910
  - specimen: sheet
  - solver: adaptive
  - design: demo
  - optional design/mesh@specimen: ${design}_${specimen}
  - optional design/material@material: ${design}_${material}
  - cluster: local
  - surrogate@node: node
  - surrogate@deeponet: deeponet
  - _self_

out: out/run  # folder for the dataset, both models, metrics.json and report.html
time_limit: 3600.0  # for one case, s; null is none
refresh: false  # solve again what an earlier revision of the solver stored
dry_run: false  # only validate the settings and count the cases
device: cpu  # for training, as torch names it
solver:
  unpowered: true  # also solve each case without its voltage, to learn and score what the voltage does
