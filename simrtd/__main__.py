"""`python -m simrtd` is the command `simrtd`."""

import sys

from simrtd._cli import main

if __name__ == "__main__":
    sys.exit(main())
