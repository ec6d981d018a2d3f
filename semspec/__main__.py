"""`python -m semspec`."""

import sys

from semspec.cli import main

if __name__ == "__main__":
    sys.exit(main())
