"""Linear programmes over known weather, their solvers, and the shadow-price policy."""
