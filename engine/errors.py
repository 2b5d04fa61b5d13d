"""The error that a user can mend."""


class InputError(ValueError):
    """A file, setting or message is wrong. The text names the cause and is shown as it is, without a traceback."""
