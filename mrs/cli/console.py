"""`mrs console`."""

import argparse
import sys

from mrs.cli.options import add_connect, with_client
from mrs.client.asynchronous import AsyncClient
from mrs.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_connect(parser)
    parser.add_argument("--web", action="store_true", help="serve a page on loopback, which only watches")
    parser.add_argument(
        "--port", type=int, metavar="N", help="the page's port (default: 8038, or a free one)"
    )


def run(args: argparse.Namespace) -> None:
    if args.port is not None and not args.web:
        raise InputError("--port is the web page's, and needs --web; name the system with --connect")
    with_client(args, lambda client: (_serve_page if args.web else _show_in_terminal)(client, args))


async def _show_in_terminal(client: AsyncClient, args: argparse.Namespace) -> None:
    from mrs.console.terminal import Terminal, print_once

    if sys.stdout.isatty():
        await Terminal(client, args.connect).run()
    else:
        await print_once(client, args.connect)


async def _serve_page(client: AsyncClient, args: argparse.Namespace) -> None:
    from mrs.console.track import RecentTrack
    from mrs.console.watch import Watch
    from mrs.console.web import serving

    track = RecentTrack()
    watch = Watch(track.add)
    with serving(watch, track, args.connect, args.port) as url:
        print(url, flush=True)
        print(f"Open that page to watch {args.connect}. Ctrl-C ends it.", file=sys.stderr)
        await watch.follow(client)
