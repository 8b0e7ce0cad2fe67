"""Defaults that may give way."""


class Unstated(str):
    """A default, told apart from the same word when a user gives it."""
