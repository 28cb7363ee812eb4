kind: node  # a Neural ODE: force, charge and other curves
equation: null  # resonant, cascade or relaxing; null is the first of those that suits the cases
latent: 12  # size of the state
width: 96  # of the hidden layers
depth: 3  # hidden layers that read the curves from the state
steps: null  # of the optimiser; null is 3 for each training case, from 400 (2,000 if it rings) to 3,000
batch: 96  # cases in a step
learning_rate: 0.006  # at its peak; it falls linearly to zero
patience: 15  # stop after this many of the 40 checks without a better tuning loss
seed: 0  # of the first weights and the batches
