"""Users' own functions, networks and agents, as policies."""
