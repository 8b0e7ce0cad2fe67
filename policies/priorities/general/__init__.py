"""One learned policy for any fleet, with no training."""
