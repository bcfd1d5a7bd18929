"""Child processes for tests of signals and crashes."""

import subprocess
import sys
import time
from contextlib import contextmanager

# Signals that the test run ignores, as under nohup, are restored. The alarm ends a hanging child.
PRELUDE = """
import signal, numpy as np, thoi_fast as tf
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
signal.alarm(240)
tf.sweep, tf.search, tf.nplets_measures
"""


@contextmanager
def python(code, *arguments):
    command = [sys.executable, "-u", "-c", PRELUDE + code, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.kill()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
