"""How the general policy is trained."""
