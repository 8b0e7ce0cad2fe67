"""The fixed rules, the exponential policy and random decisions."""
