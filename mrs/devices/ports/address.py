"""Where a device is, and why it cannot be reached, in plain words."""

import errno
import os
import stat
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import unquote

from pydantic import Field, ValidationInfo, WrapValidator

from mrs.bus.addresses import Address
from mrs.config.settings import Settings, starting_folder

SERIAL_NAMES = ("serial/by-id/*", "ttyUSB*", "ttyACM*", "cu.usb*")


def scheme(address: str) -> str:
    """`tcp`, `udp`, `file`, or `serial` for a device path."""
    name, separator, _ = address.partition("://")
    return name.lower() if separator else "serial"


def network_address(address: str) -> Address:
    """A `tcp://` or `udp://` address. With no host it is this computer's loopback."""
    parsed = Address.parse(address.replace("://:", "://127.0.0.1:"), (scheme(address),))
    parsed.host.encode("idna")  # raises the ValueError that a look-up would
    return parsed


def file_path(address: str) -> Path:
    """The path in a `file://` address."""
    return Path(address.partition("://")[2])


def _valid_port(value: Any, as_text: Callable[[Any], str], info: ValidationInfo) -> str:
    address = as_text(value)
    kind = scheme(address)
    if not address.strip() or "\0" in address:
        raise ValueError("name a device such as /dev/ttyUSB0, or a tcp://, udp:// or file:// address")
    if kind in ("tcp", "udp"):
        network_address(address)
    elif kind == "file":
        folder = starting_folder(value, info)
        plain, decoded = (folder / file_path(text).expanduser() for text in (address, unquote(address)))
        return f"file://{(decoded if os.path.exists(decoded) else plain).absolute()}"  # noqa: PTH110
    elif kind != "serial":
        raise ValueError(f"{kind}:// is not a kind of port; use a device path, tcp://, udp:// or file://")
    return address


class PortSettings(Settings):
    """A port. `baud` matters only to a serial one, which always runs 8N1 with no flow control."""

    port: Annotated[str, WrapValidator(_valid_port)]
    baud: int = Field(115200, gt=0, le=20_000_000)


def trouble(address: str) -> str | None:
    """Why a device path cannot be opened, as far as one can tell without opening it."""
    if scheme(address) != "serial" or os.name != "posix":
        return None
    try:
        mode = Path(address).stat().st_mode
    except OSError as error:
        return explain(address, error)
    if stat.S_ISREG(mode):
        return f"{address} is a file, not a serial port; to play a capture, write file://{address}"
    if not stat.S_ISCHR(mode):
        return f"{address} is not a serial port"
    if not os.access(address, os.R_OK | os.W_OK):
        return explain(address, OSError(errno.EACCES, ""))
    return None


def explain(address: str, error: OSError) -> str:
    """The likely cause of a failure to open a port, and what to do about it."""
    reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or str(error)
    kind = scheme(address)
    if kind == "tcp" and isinstance(error, TimeoutError):
        return f"{address} does not answer: check the address, and that the device is on this network"
    if kind == "tcp":
        return f"cannot connect to {address} ({reason}): is the device on, and serving at that address?"
    if kind == "udp":
        return f"cannot use {address} ({reason}): to receive, name a free port of this computer"
    if kind == "serial" and error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"{address} does not exist: the device is unplugged, off, or under another name{_present()}"
    if kind == "serial" and error.errno in (errno.EACCES, errno.EPERM):
        group = _group(address)
        cure = f"join the group '{group}' (sudo usermod -aG {group} $USER) and log in again"
        return f"no permission to open {address}: {cure}"
    if kind == "serial" and error.errno in (errno.EBUSY, errno.EAGAIN):
        return f"{address} is in use: another program has it open (gpsd, ModemManager, or a second mrs)"
    return f"cannot open {address}: {reason}"


def _present() -> str:
    found = [str(path) for pattern in SERIAL_NAMES for path in sorted(Path("/dev").glob(pattern))]
    return f" (this computer has {', '.join(found[:4])})" if found else ""


def _group(address: str) -> str:
    try:
        group = Path(address).group()
    except (OSError, KeyError, NotImplementedError):
        group = "root"
    return "dialout" if group == "root" else group
