kind: deeponet  # a causal DeepONet: curves, and fields at any point
basis: 32  # trunk functions for each component of a field
width: 128  # of the hidden layers
depth: 3  # hidden layers of the branch, and of the trunk
steps: null  # of the optimiser; null is 8 for each training case, from 1,000 to 8,000
batch: 48  # cases in a step
learning_rate: 0.003  # at its peak; it falls linearly to zero
patience: 15  # stop after this many of the 40 checks without a better tuning loss
seed: 0  # of the first weights and the batches
