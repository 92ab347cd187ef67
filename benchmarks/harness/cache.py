"""Where trajectories and downloads are kept between runs."""

import os
from pathlib import Path

from joblib import Memory

CACHE_FOLDER = Path(os.environ.get("CSMIO_CACHE", Path.home() / ".cache" / "pysindy-csmio"))
memory = Memory(CACHE_FOLDER, verbose=0)
