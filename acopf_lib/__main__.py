"""`python -m acopf_lib` is the `acopf` command."""

import sys

from acopf_lib.cli import main

if __name__ == "__main__":
    sys.exit(main())
