"""`python -m mrs`."""

import sys

from mrs.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
