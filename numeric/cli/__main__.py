"""``python -m numeric.cli`` is ``productform``."""

import sys

from numeric.cli import main

if __name__ == "__main__":
    sys.exit(main())
