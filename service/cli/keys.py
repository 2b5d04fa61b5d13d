"""Make the CURVE keys and the HTTP token for a service that listens on the network.

Run it again with more names to add clients. It never replaces a key.
"""

import argparse
from pathlib import Path

from pepstream.adapters.keys import SERVICE_FILE, TOKEN_FILE, ServiceKeys, make_keys


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="where the keys go; give it to `serve --keys`")
    text = "an instrument or a watcher that may connect (default, in a new folder: one named instrument)"
    parser.add_argument("clients", nargs="*", metavar="NAME", help=text)


def run(args: argparse.Namespace) -> None:
    is_new = not (args.folder / SERVICE_FILE).exists()
    for path in make_keys(args.folder, args.clients or ["instrument"] * is_new):
        if path.name == SERVICE_FILE:
            print(f"{path}: stays with the service (serve --keys {args.folder})")
        elif path.name == TOKEN_FILE:
            print(f"{path}: for browsers (open /?token=TOKEN once) and for Prometheus (credentials_file)")
        else:
            print(f"{path}: move it to that client's computer (--key {path.name})")
    print(f"allowed to connect: {', '.join(ServiceKeys.load(args.folder).clients.values()) or 'nobody'}")
