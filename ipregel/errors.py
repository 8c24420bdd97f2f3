"""The errors that ipregel raises on purpose."""


class Error(Exception):
    """A failure with a known cause. Its text is the whole message for the user."""


class UsageError(Error):
    """A wrong call. The command line exits with 2 for it."""
