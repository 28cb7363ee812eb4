#!/usr/bin/env bash
# Reproduces the shipped models and their scores in the folder $1. It resumes where it stopped.
set -euo pipefail
out=${1:-out/shipped}
models="model=[$out/vhb4910-node,$out/vhb4910-deeponet]"

dielast generate design=study "dataset=$out/study.zarr"
for kind in node deeponet; do
  dielast train "surrogate=$kind" "dataset=$out/study.zarr" "model=$out/vhb4910-$kind"
done
dielast evaluate "$models" "dataset=$out/study.zarr" "out=$out/test"

# Three sets beyond the design, each in one direction.
beyond() {
  local name=$1
  shift
  dielast generate design=study design.cases=30 design.seed=2 "$@" "dataset=$out/$name.zarr"
  dielast evaluate "$models" "dataset=$out/$name.zarr" split=all "out=$out/$name"
}
beyond rates 'design.kinds=[cycle,relaxation]' 'design.rate=[0.11,0.3]'
beyond stretches 'design.kinds=[cycle,relaxation]' 'design.peak=[2.6,3]'
beyond cycles 'design.kinds=[cycle]' 'design.cycles=[5,8]' 'design.peak=[1.2,2]'
