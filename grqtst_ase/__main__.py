"""``python -m grqtst_ase`` is the command ``grqtst``."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
