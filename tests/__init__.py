"""Most tests are of sampling, and run as a large system does: without the stationary points first.

That keeps them quick, and keeps the instanton from answering for them. The fixture `surveyed` gives the default. It is
set here, and not in conftest.py, so that it also holds in the processes that tests start.
"""

import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")  # the tests already fill the cores

from grqtst_ase.driver import surveying  # noqa: E402

SURVEYED_UP_TO, surveying.MOST_BEFORE_SAMPLING = surveying.MOST_BEFORE_SAMPLING, 0
