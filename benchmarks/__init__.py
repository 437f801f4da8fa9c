"""Measurements that are too slow, or too noisy, to be tests.

PYTHONPATH chooses which copy of `rabbi_cli` is measured.
"""

import os
import sys

# `python -m` puts the current folder first, where this checkout's code would hide the other copy.
if os.environ.get("PYTHONPATH"):
    sys.path[:0] = os.environ["PYTHONPATH"].split(os.pathsep)
