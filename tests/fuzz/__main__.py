"""Fuzzes one parser with atheris: `make fuzz ARGS="text 1800"`.

The arguments are a target of targets.py, the seconds to run, and the folder that keeps the corpus.
The run goes on after a failure, and saves there the first input for each place that failed.
"""

import os
import sys
import tempfile
import traceback
from pathlib import Path

import atheris

os.fsync = lambda _: None  # scratch files need not reach the disk
with atheris.instrument_imports(include=["thoi_fast"]):
    from fuzz.targets import TARGETS

name, seconds, folder = sys.argv[1], sys.argv[2], Path(sys.argv[3], sys.argv[1])
(corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
scratch, failed_at = Path(tempfile.mkdtemp(), "input"), set()
for number, seed in enumerate(TARGETS[name].seeds(scratch)):
    (corpus / f"seed-{number}").write_bytes(seed)


def check(data):
    try:
        TARGETS[name].check(data, scratch)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        place = [frame for frame in frames if "site-packages" not in frame.filename][-1]
        if (key := f"{Path(place.filename).stem}-{place.lineno}") not in failed_at:
            failed_at.add(key)
            (folder / f"failure-{key}").write_bytes(data)
            print(f"FAILED at {key}: {error!r:.200}", file=sys.stderr)


limits = [f"-max_total_time={seconds}", "-timeout=30", f"-artifact_prefix={folder}/"]
atheris.Setup([sys.argv[0], *limits, str(corpus)], check)
atheris.Fuzz()
