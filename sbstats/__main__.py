"""``python -m sbstats`` is the ``sbstats`` command."""

import sys

from sbstats.cli import main

if __name__ == "__main__":
    sys.exit(main())
