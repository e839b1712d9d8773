"""One typed message between two processes under asyncio: by our bus, by Zenoh, and by plain zmq.asyncio.

Each makes and checks the same pydantic message, and packs it with msgpack.
"""

import asyncio
import json
from collections import deque
from pathlib import Path
from typing import Any

import msgpack
import zenoh
import zmq
import zmq.asyncio

from mrs.bus.bus import Bus
from mrs.bus.endpoints import Endpoints
from mrs_messages import ImuSample, Message, Topic


def pack(sample: ImuSample) -> bytes:
    return msgpack.packb(sample.__dict__)


def unpack(data: bytes) -> ImuSample:
    return ImuSample.model_validate(msgpack.unpackb(data))


class Mrs:
    def __init__(self, side: int, folder: Path, _port: int, kind: type[Message] = ImuSample) -> None:
        self.bus = Bus(Endpoints(folder, (1, 2)), side + 1)
        self._topic = Topic(f"from{side}", kind)
        self.receive = self.bus.subscribe(Topic(f"from{1 - side}", kind)).receive

    async def send(self, sample: ImuSample) -> None:
        self.bus.publish(self._topic, sample)

    def close(self) -> None:
        self.bus.close()


class ZenohChannel:
    """Two peers over loopback TCP with scouting off. A thread waits whenever its channel is empty."""

    def __init__(
        self,
        side: int,
        _folder: Path,
        port: int,
        express: bool = False,
        pack: Any = pack,
        unpack: Any = unpack,
    ) -> None:
        self._pack, self._unpack = pack, unpack
        config, endpoint = zenoh.Config(), json.dumps([f"tcp/127.0.0.1:{port}"])
        config.insert_json5("scouting/multicast/enabled", "false")
        config.insert_json5("scouting/gossip/enabled", "false")
        config.insert_json5("listen/endpoints", endpoint if side else "[]")
        config.insert_json5("connect/endpoints", "[]" if side else endpoint)
        self._session = zenoh.open(config)
        self._publisher = self._session.declare_publisher(
            f"from{side}", congestion_control=zenoh.CongestionControl.BLOCK, express=express
        )
        self._subscriber = self._session.declare_subscriber(f"from{1 - side}", self._handler())

    def _handler(self) -> object:
        return zenoh.handlers.FifoChannel(10_000)

    async def send(self, sample: ImuSample) -> None:
        self._publisher.put(self._pack(sample))

    async def receive(self) -> ImuSample:
        sample = self._subscriber.try_recv() or await asyncio.to_thread(self._subscriber.recv)
        return self._unpack(sample.payload.to_bytes())

    def close(self) -> None:
        self._session.close()


class ZenohCallback(ZenohChannel):
    """The same with a callback on Zenoh's own thread, which wakes the loop only if that waits."""

    def _handler(self) -> object:
        self._loop, self._queue = asyncio.get_running_loop(), deque[bytes]()
        self._woken, self._waiting = asyncio.Event(), False
        return zenoh.handlers.Callback(self._arrive, indirect=False)

    def _arrive(self, sample: zenoh.Sample) -> None:
        self._queue.append(sample.payload.to_bytes())
        if self._waiting:
            self._waiting = False
            self._loop.call_soon_threadsafe(self._woken.set)

    async def receive(self) -> ImuSample:
        while not self._queue:
            self._woken.clear()
            self._waiting = True
            if not self._queue:
                await self._woken.wait()
        return self._unpack(self._queue.popleft())


class PlainZmq:
    """One `await` a message, straight from PUB to SUB."""

    def __init__(self, side: int, folder: Path, _port: int) -> None:
        self._context = zmq.asyncio.Context()
        self._out, self._in = self._context.socket(zmq.PUB), self._context.socket(zmq.SUB)
        self._out.sndhwm = self._in.rcvhwm = 0
        self._out.bind(f"ipc://{folder}/{side}")
        self._in.connect(f"ipc://{folder}/{1 - side}")
        self._in.subscribe("")

    async def send(self, sample: ImuSample) -> None:
        await self._out.send(pack(sample))

    async def receive(self) -> ImuSample:
        return unpack(await self._in.recv())

    def close(self) -> None:
        self._context.destroy(100)
