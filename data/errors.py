"""The error that a faulty data file raises."""


class DataError(ValueError):
    """A file or a figure cannot be used. The message says where, what and how to mend it."""
