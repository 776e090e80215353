"""Run the command line as `python -m rarekit`."""

from rarekit._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
