"""Run the command line as `python -m rarekit`."""

import sys

from rarekit._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
