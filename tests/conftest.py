"""What holds for all tests."""

import signal


def pytest_configure():
    # A job in the background inherits an order to ignore Ctrl-C, and some tests press it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
