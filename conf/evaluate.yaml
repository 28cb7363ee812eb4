defaults:
  - cluster: local
  - _self_

model: null  # a model's folder or a shipped model's name, or a list of them
dataset: null  # one or a list, with the cases to score on and the training cases for the baselines; optional with fresh
out: out/evaluation  # folder for metrics.json and report.html
split: test  # test, or all for every case that the model has not seen
fresh: 0  # solve this many new cases of the training design, and score on those
seed: 1  # added to the design's seed for the fresh cases
mesh: null  # for fresh cases on your own mesh: its file, script or setup, which no model stores
fail_fast: false  # with -m, stop at the first job that fails
