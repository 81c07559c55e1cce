"""The one error that is the user's to mend."""


class InputError(ValueError):
    """Bad data or options. The message says what, where, and what to do."""
