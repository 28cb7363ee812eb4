defaults:
  - material: vhb4910
  - cluster: local
  - _self_

tests: ???  # YAML file that lists the measured tests
out: out/calibration  # folder for material.yaml, any specimen.yaml, metrics.json and report.html
overwrite: false  # replace a calibration in that folder
fit: null  # parameters to fit, such as [mu1,nu2,specimen.mass]; null is all of the material's that the tests bear on
branches: null  # this many Maxwell branches replace the start's viscous part; auto chooses; null keeps the start's form
law: null  # learned goes on from the best Maxwell branches, and fits networks; null keeps the start's form
starts: 8  # starting points: the material, and others scattered around it
seed: 0  # picks the scattered starts
fail_fast: false  # with -m, stop at the first job that fails
