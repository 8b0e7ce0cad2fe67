"""Policies that act on learned or solved values of stored energy."""
