"""Learning marginal values: sampled runs, their targets, and the networks fitted to them."""
