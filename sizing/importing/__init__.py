"""Scenarios made from the files of other tools."""
