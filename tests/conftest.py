import signal

# A shell's background job inherits an ignored SIGINT, and the tests of Ctrl-C would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """An archive holds the time, so as a name it could differ between the workers."""
    return argname if isinstance(val, bytes) else None
