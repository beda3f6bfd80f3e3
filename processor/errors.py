"""The one error that is the user's to mend."""


class InputError(ValueError):
    """A setting, file or message that cannot be used.

    The message is one line that names the place and the cause. Commands print it and exit 2.
    """
