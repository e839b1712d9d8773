"""Arrays through a real system: in from a client, out to consumers, and into a recording."""

import numpy as np
import zmq

from harness.live import PATIENCE_S, running
from mrs import Component
from mrs.gateways.zeromq.backlog import BACKLOG_BYTES, Backlog
from mrs.logs.recording.reader import Recording
from mrs_messages import Message, Service, Topic
from tests.runtime.talkers import table


class Image(Message):
    pixels: np.ndarray


IMAGE, ENLARGE = Topic("image", Image, latched=True), Service("enlarge", Image, Image)


class Camera(Component):
    publishes = (IMAGE,)
    services = (ENLARGE,)

    async def run(self):
        await self.serve(ENLARGE, self.enlarge)

    async def enlarge(self, request):
        self.publish(IMAGE, image := Image(pixels=np.resize(request.pixels, 1 << 17)))
        return image


def test_a_stalled_consumer_of_large_messages_is_cut_off_and_costs_the_others_nothing(tmp_path):
    head = "system.process = 'all'\ncomponents.sysman = {}\ncomponents.hostcom.offer = ['enlarge']\n"
    (tmp_path / "own.toml").write_text(head + table("camera", Camera))
    count = 3 * BACKLOG_BYTES >> 20
    with (
        running(tmp_path / "own.toml") as system,
        zmq.Context() as context,
        context.socket(zmq.SUB) as stalled,
    ):
        client = system.client
        assert client.call("enlarge", {"pixels": [-1]})["pixels"].nbytes == 1 << 20
        stalled.rcvhwm, stalled.linger = 1, 0
        stalled.subscribe("image")
        stalled.connect(system.address)
        assert stalled.poll(PATIENCE_S * 1000)
        streams = client.subscribe(IMAGE), client.subscribe("image")
        assert [stream.receive(PATIENCE_S).pixels[0] for stream in streams] == [-1, -1]
        for number in range(count):
            reply = client.call(ENLARGE, Image(pixels=np.array([number])), PATIENCE_S)
            for stream in streams:
                np.testing.assert_array_equal(stream.receive(PATIENCE_S).pixels, reply.pixels)
        kept = 0
        while stalled.poll(300):
            kept += bool(stalled.recv_multipart())
    assert kept < count / 2


def test_a_message_that_is_stuck_for_one_consumer_stops_no_other_topic():
    backlog = Backlog(port=0)
    stuck = backlog.admit(b"status", bytes(5000))
    for _ in range(3 * BACKLOG_BYTES >> 20):
        frame = backlog.admit(b"image", bytes(1 << 20))
        assert frame is not None
        sent, frame = frame.tracker, None
        sent.wait(PATIENCE_S)
    assert not stuck.tracker.done


def test_arrays_are_recorded(tmp_path):
    head = "system.process = 'all'\ncomponents.sysman = {}\ncomponents.hostcom.offer = ['enlarge']\n"
    (tmp_path / "own.toml").write_text(head + table("camera", Camera))
    with running(tmp_path / "own.toml", "--record", tmp_path / "run.mcap") as system:
        reply = system.client.call(ENLARGE, Image(pixels=np.float32([1, np.inf])), PATIENCE_S)
        system.wait_for(lambda status: status.components["recorder"].received.get("image"))
    assert [image for _, image in Recording(tmp_path / "run.mcap").messages([IMAGE])] == [reply]
