"""Sizing of whole systems: generation, generators and stores together."""
