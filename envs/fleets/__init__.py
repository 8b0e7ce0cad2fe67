"""Random fleets, the climates that they suit, and the figures that describe both."""
