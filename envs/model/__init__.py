"""The model: stores, scenarios, the step and the observation, written for arrays."""
