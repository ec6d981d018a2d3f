"""The exceptions and the warning that users see."""

import warnings

from semspec_parser.errors import ModelError, ModelSyntaxError, SemspecError

__all__ = ["DataError", "ModelError", "ModelSyntaxError", "SemspecError", "SemspecWarning", "warn"]


class DataError(SemspecError):
    """Data that cannot be read, or cannot be used with the model."""


class SemspecWarning(UserWarning):
    """Something that a user should know before trusting a result."""


def warn(message: str) -> None:
    warnings.warn(message, SemspecWarning, stacklevel=3)
