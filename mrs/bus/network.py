"""Sockets that reach beyond this computer: links that can be cut, and CURVE keys as ZeroMQ certificates."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.auth.certs import create_certificates, load_certificate
from zmq.utils import z85

from mrs.bus.addresses import Address
from mrs.errors import InputError

Socket = zmq.Socket[bytes]

LINK_TIMEOUT_MS = 2000
MAX_SUBSCRIPTION_BYTES = 4096
_MAX_KEY_FILE_BYTES = 65536


class ServerKeys(NamedTuple):
    """Z85 keys. `listeners` holds every key that may connect; `commanders` those that may also command."""

    public: bytes
    secret: bytes
    listeners: frozenset[bytes]
    commanders: frozenset[bytes]

    def callback(self, _domain: str, key: bytes) -> bool:
        """What pyzmq's authenticator asks of each client."""
        return key in self.listeners


class ClientKeys(NamedTuple):
    public: bytes
    secret: bytes
    server: bytes


@contextmanager
def authenticated(keys: ServerKeys | None) -> Iterator[zmq.Context[Socket]]:
    """A context that admits only the listed clients. CURVE alone would admit any."""
    if keys is None:
        yield zmq.Context.instance()  # one I/O thread is quicker than two
        return
    from zmq.auth.thread import ThreadAuthenticator

    context: zmq.Context[Socket] = zmq.Context()
    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    authenticator.configure_curve_callback("*", keys)
    try:
        yield context
    finally:
        authenticator.stop()
        context.destroy()


def bind(socket: Socket, address: Address, keys: ServerKeys | None, max_bytes: int) -> None:
    """Offer a socket to the network. libzmq cuts off a peer that starts a frame of over `max_bytes`."""
    socket.maxmsgsize = max_bytes
    socket.handshake_ivl = 2 * LINK_TIMEOUT_MS
    socket.tcp_keepalive = 1
    socket.ipv6 = ":" in address.host
    if keys is not None:
        socket.curve_server, socket.curve_secretkey, socket.curve_publickey = True, keys.secret, keys.public
    socket.bind(str(address.resolved()))


def connect(socket: Socket, address: Address, keys: ClientKeys | None, *, heartbeats: bool = True) -> None:
    """Join across a link that may be cut. With `heartbeats`, the socket must be read without pause.

    A silent connection is then dropped and made anew, which discards the backlog that TCP would deliver.
    """
    if heartbeats:
        socket.heartbeat_ivl, socket.heartbeat_timeout = LINK_TIMEOUT_MS // 8, LINK_TIMEOUT_MS
    else:
        socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
        socket.tcp_keepalive_cnt = LINK_TIMEOUT_MS // 1000
    socket.connect_timeout = LINK_TIMEOUT_MS // 2
    socket.handshake_ivl = LINK_TIMEOUT_MS
    socket.ipv6 = ":" in address.host
    if keys is not None:
        socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys
    socket.connect(str(address))


def make_keys(stem: Path) -> tuple[Path, Path]:
    """Write `STEM.key`, which is public, and `STEM.key_secret`, which only its owner can read."""
    public, secret = (stem.with_name(stem.name + suffix) for suffix in (".key", ".key_secret"))
    for path in (public, secret):
        if path.exists():
            raise InputError(f"{path} exists already; delete it first, or choose another name")
    try:
        stem.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=stem.parent) as private:
            made_public, made_secret = map(Path, create_certificates(private, stem.name))
            made_secret.chmod(0o600)
            made_secret.replace(secret)
            made_public.replace(public)
    except OSError as error:
        raise InputError(f"{public}: cannot write it: {error.strerror}") from None
    return public, secret


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        if path.stat().st_size > _MAX_KEY_FILE_BYTES:
            raise ValueError
        public, secret = load_certificate(path)
        if any(len(key) != 40 or not set(key) <= set(z85.Z85CHARS) for key in (public, secret or public)):
            raise ValueError
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, IndexError):
        raise InputError(f"{path} is not a key; make one with `mrs keygen`") from None
    return public, secret


def read_public_key(path: Path) -> bytes:
    return _read(path)[0]


def read_key_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _read(path)
    if secret is None:
        raise InputError(f"{path} holds only a public key; name the file that ends in .key_secret")
    return public, secret


def client_keys(
    key: str | os.PathLike[str] | None, server_key: str | os.PathLike[str] | None
) -> ClientKeys | None:
    """A client's keys. With no `server_key`, `key` is taken to be the vehicle's own."""
    if key is None:
        if server_key is not None:
            raise InputError("a server key needs the client's own secret key too")
        return None
    public, secret = read_key_pair(Path(key))
    return ClientKeys(public, secret, public if server_key is None else read_public_key(Path(server_key)))
