"""The error and the warning that bad or doubtful input raises."""


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause."""


class InputWarning(UserWarning):
    """Input that is legal but likely wrong, or that is read under a stated assumption."""
