"""Open the stored runs of a data folder in the browser. It needs no FASTA and no index."""

import argparse
import asyncio
import contextlib
import os
import sys
import webbrowser
import zlib
from pathlib import Path
from urllib.parse import quote

from aiohttp import web

from pepstream.adapters.keys import ServiceKeys
from pepstream.engine.errors import InputError
from pepstream.service.cli.options import add_data_dir
from pepstream.service.server.options import ServiceOptions, host_and_port
from pepstream.service.store.reader import Store
from pepstream.service.web.app import make_app

_PORTS = range(5753, 5800)  # above those of `serve`


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", nargs="?", metavar="RUN", help="the run to open first (default: the list of runs)")
    add_data_dir(parser)
    parser.add_argument("--http", metavar="HOST:PORT", help="default: 127.0.0.1, and always the same port for a folder")
    parser.add_argument("--http-host", action="append", default=[], metavar="NAME", help="another name of this machine")
    parser.add_argument("--keys", type=Path, metavar="D", help="folder made by `pepstream keys`, for its token")
    parser.add_argument("--insecure", action="store_true", help="listen on the network without a token")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def run(args: argparse.Namespace) -> None:
    store = Store(args.data_dir)
    page = f"#/run?run={quote(store.run(args.run).name, safe='')}" if args.run else ""
    options = ServiceOptions(
        args.data_dir, http=args.http or _usual_address(args.data_dir), keys=args.keys, insecure=args.insecure
    )
    token = ServiceKeys.load(options.keys).token if options.keys else None
    app = make_app(args.data_dir, token=token, hosts=args.http_host)
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_serve(app, args, page, token))


async def _serve(app: web.Application, args: argparse.Namespace, page: str, token: str | None) -> None:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await _listen(runner, args)
        host, port = runner.addresses[0][:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        address = f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
        address += f"?token={token}{page}" if token else page
        print(f"The runs of {args.data_dir} are at {address} (Ctrl-C ends this)", flush=True)
        if not args.no_browser:
            await asyncio.to_thread(webbrowser.open, address)
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, args: argparse.Namespace) -> None:
    address = args.http or _usual_address(args.data_dir)
    try:
        await web.TCPSite(runner, *host_and_port("http", address)).start()
    except OSError as error:
        if args.http:
            raise InputError(f"cannot listen on {address} ({error.strerror}): choose another with --http") from None
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        print(
            f"This folder's usual address, {address}, is taken, so bookmarks made now will not last.", file=sys.stderr
        )


def _usual_address(data_dir: Path) -> str:
    """The same for a folder every time, so that bookmarks last, and mostly another for another folder."""
    return f"127.0.0.1:{_PORTS[zlib.crc32(os.fsencode(data_dir.resolve())) % len(_PORTS)]}"
