"""`python -m pepstream.service` is the `pepstream` command."""

import sys

from pepstream.service.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
