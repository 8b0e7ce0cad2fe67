"""Policies that know only the ratios of values, and so run stores alone."""
