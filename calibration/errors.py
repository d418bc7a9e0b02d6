"""The errors that tbcalib raises."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something that the user gave cannot be used. The message says where, what and how to mend it."""


class SolverError(InputError):
    """The model's equations could not be solved for the values given."""


@contextmanager
def as_input_error() -> Iterator[None]:
    """Let callers catch one class. The packages that read users' files may not import this module."""
    from tbcalib.data.errors import DataError
    from tbcalib.models.errors import ModelError
    from tbcalib.priors.errors import PriorError

    try:
        yield
    except (DataError, ModelError, PriorError) as error:
        raise InputError(str(error)) from None
