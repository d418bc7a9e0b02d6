"""The error that a faulty prior raises."""


class PriorError(ValueError):
    """A prior cannot be used. The message says where, what and how to mend it."""
