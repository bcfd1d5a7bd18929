"""Sweep all subsets of the 28 brain regions in the fMRI scan that ships with nitime."""

import subprocess
import sys
from importlib import resources

scan = resources.files("nitime") / "data" / "fmri_timeseries.csv"
options = ["--confounds", "WM,Vent,Brain", "--bias", "spectrum", "--top", "5"]
subprocess.run([sys.executable, "-m", "thoi_fast", "sweep", str(scan), *options], check=True)
