"""`python -m qrcoverage`."""

import sys

from qrcoverage.cli import main

if __name__ == "__main__":
    sys.exit(main())
