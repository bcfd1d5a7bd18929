"""Child processes for tests of signals and crashes."""

import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

IS_WINDOWS = sys.platform == "win32"
HANG_UP = signal.SIGBREAK if IS_WINDOWS else signal.SIGHUP
only_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

# Signals that the test run ignores, as under nohup, are restored, and a hanging child is ended.
# Windows sends signals only to whole consoles, so there the child raises those named in a folder.
PRELUDE = f"""
import faulthandler, os, signal, sys, threading, time, numpy as np, thoi_fast as tf
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal({int(HANG_UP)}, signal.SIG_DFL)
faulthandler.dump_traceback_later(240, exit=True)
def listen(folder):
    while not time.sleep(0.02):
        for name in os.listdir(folder):
            os.rmdir(os.path.join(folder, name))
            signal.raise_signal(int(name))
if (folder := sys.argv.pop()) and {IS_WINDOWS}:
    threading.Thread(target=listen, args=[folder], daemon=True).start()
tf.sweep, tf.search, tf.nplets_measures
"""


@contextmanager
def python(code, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-u", "-c", PRELUDE + code, *map(str, arguments), folder]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
            if IS_WINDOWS:
                child.send_signal = lambda number: Path(folder, str(int(number))).mkdir()
            try:
                yield child
            finally:
                child.kill()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
