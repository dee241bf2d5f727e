"""Waiting for another process or thread, without timing it."""

import time


def soon(condition):
    """Whether the condition holds within two minutes."""
    deadline = time.monotonic() + 120
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()
