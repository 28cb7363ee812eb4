#!/usr/bin/env bash
# Reproduces the shipped models of the actuators, and their scores, in the folder $1. It resumes where it stopped.
set -euo pipefail
out=${1:-out/shipped}

# A case that fails gives the status 1, and training leaves it out.
solve() {
  local dataset=$1
  shift
  dielast generate solver.frames=0 "dataset=$out/$dataset.zarr" "$@" || [ $? -eq 1 ]
}

train() {
  local dataset=$1 model=$2
  shift 2
  dielast train "dataset=$out/$dataset.zarr" "model=$out/$model" "$@"
}

# The first round.
for kind in circular cone diaphragm; do
  solve "$kind-first" "design=$kind"
  train "$kind-first" "$kind-1"
done

# Two keep their weights, and are calibrated on new cases.
solve circular design=circular design.seed=1 design.cases=500
solve cone design=cone design.seed=1 design.cases=400
for kind in circular cone; do
  train "$kind" "$kind-node" "start=$out/$kind-1" surrogate.steps=0
done

solve diaphragm design=diaphragm design.cases=600
solve diaphragm design=diaphragm design.seed=1 design.cases=4000 "near=$out/diaphragm-1"
train diaphragm diaphragm-node "start=$out/diaphragm-1" surrogate.steps=1500 surrogate.learning_rate=0.002

solve silicone-first design=silicone_cone design.cases=300
train silicone-first silicone-1 surrogate.batch=36 surrogate.steps=600
train silicone-first silicone-2 "start=$out/silicone-1" surrogate.batch=36 surrogate.steps=1000 surrogate.learning_rate=0.003
[ -d "$out/silicone.zarr" ] || cp -r "$out/silicone-first.zarr" "$out/silicone.zarr"
solve silicone design=silicone_cone design.seed=2 design.cases=150
solve silicone design=silicone_cone design.seed=1 design.cases=1400 "near=$out/silicone-2"
train silicone silicone-cone-node "start=$out/silicone-2" surrogate.batch=36 surrogate.steps=1200 surrogate.learning_rate=0.002

# Scores on cases of another seed, which play no part in any choice.
score() {
  local design=$1 model=$2 cases=$3
  solve "$design-fresh" "design=$design" design.seed=7 "design.cases=$cases"
  dielast evaluate "model=$out/$model" "dataset=$out/$design-fresh.zarr" split=all "out=$out/$design-scores"
}
score circular circular-node 1000
score cone cone-node 800
score diaphragm diaphragm-node 1200
score silicone_cone silicone-cone-node 200
dielast evaluate "model=$out/silicone-cone-node" "dataset=$out/silicone.zarr" "out=$out/silicone-baselines"
