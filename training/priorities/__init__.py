"""Learners of the ratios of values, which serve stores alone."""
