"""The far ends of ports, for tests."""

import os
import select
import tty

import anyio


class Plug:
    """A pseudo-terminal under a fixed path, which can be pulled out and put back like a USB adapter."""

    def __init__(self, path):
        self.path = path
        self.master = None

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *error):
        self.unplug()

    def plug_in(self):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.path.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        if self.master is not None:
            self.path.unlink()
            os.close(self.master)
            os.close(self._slave)
            self.master = None

    def send(self, data):
        while data:
            data = data[os.write(self.master, data) :]

    def receive(self, count):
        """The next `count` bytes from the host."""
        data = b""
        while len(data) < count:
            assert select.select([self.master], [], [], 60)[0], f"only {data[-80:]!r} came"
            data += os.read(self.master, count - len(data))
        return data


async def until(condition):
    with anyio.fail_after(60):
        while not condition():
            await anyio.sleep(0.005)


def first_on(system, topic, send, wanted=lambda message: True):
    """Call `send` until a wanted message comes, since a new subscriber misses the first."""
    with system.client.subscribe(topic, stale_s=None) as stream:
        for _ in range(300):
            send()
            try:
                while not wanted(message := stream.receive(0.2)):
                    pass
                return message
            except TimeoutError:
                continue
    raise AssertionError(system.log())
