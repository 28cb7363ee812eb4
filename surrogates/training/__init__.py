"""Training a network: the roles of the cases, the objectives, the optimiser and the loop."""
