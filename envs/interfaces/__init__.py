"""Gymnasium's single and vector interfaces around `Episodes`, with specs and rendering."""
