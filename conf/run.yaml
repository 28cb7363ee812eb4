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
overwrite: false  # replace the models and the report there, if the data or the settings have changed
audit: 4  # cases that are solved again on finer cells, to measure the data's own error; 0 is none
time_limit: 3600.0  # for one case, s; null is none
refresh: false  # solve again what an earlier revision of the solver stored
fail_fast: false  # stop at the first case that fails
dry_run: false  # only validate the settings, count the cases and check their splits
device: cpu  # for training, as torch names it
solver:
  unpowered: true  # also solve each case without its voltage, to learn and score what the voltage does
