"""`python -m l1ops`."""

import sys

from l1ops.cli import main

if __name__ == "__main__":
    sys.exit(main())
