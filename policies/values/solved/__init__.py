"""The policy that `solve` finds: a cost-to-go on a grid, and the best step under it."""
