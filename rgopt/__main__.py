"""`python -m rgopt`."""

import sys

from rgopt.cli import main

if __name__ == "__main__":
    sys.exit(main())
