"""Running our commands in this process. Run as a script, this file is a rule's command that notes its arguments."""

import csv
import json
import sys
from pathlib import Path

from pepstream.service.cli.main import main

NOTE = [sys.executable, __file__]


def command(*arguments):
    return main([str(each) for each in arguments])


def table(path, *columns):
    with path.open(encoding="utf-8") as file:
        return [[row[key] for key in columns or row] for row in csv.DictReader(file, delimiter="\t")]


if __name__ == "__main__":
    with Path("noted").open("a") as noted:
        print(json.dumps(sys.argv[1:]), file=noted)
