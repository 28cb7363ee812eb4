#!/usr/bin/env bash
# Reproduces the shipped models of the actuators, and their scores, in the folder $1. It resumes where it stopped.
set -euo pipefail
out=${1:-out/shipped}

for kind in circular cone diaphragm; do
  dataset="dataset=$out/$kind.zarr"
  dielast generate "design=$kind" "$dataset"
  dielast train surrogate=node "$dataset" "model=$out/$kind-node"
  dielast train surrogate=deeponet surrogate.steps=3000 "$dataset" "model=$out/$kind-deeponet"
  dielast evaluate "model=[$out/$kind-node,$out/$kind-deeponet]" "$dataset" "out=$out/$kind-test"
done
