"""A rule's command for the tests: it adds its arguments to the file `noted`."""

import json
import sys
from pathlib import Path

with Path("noted").open("a") as noted:
    print(json.dumps(sys.argv[1:]), file=noted)
