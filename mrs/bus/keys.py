"""CURVE keys on disk, in ZeroMQ's own certificate format."""

import os
import tempfile
from pathlib import Path

from zmq.auth.certs import create_certificates, load_certificate
from zmq.utils import z85

from mrs.bus.network import ClientKeys
from mrs.errors import InputError

_MAX_KEY_FILE_BYTES = 65536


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
