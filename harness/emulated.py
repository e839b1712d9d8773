"""A deployment run on emulated devices, and heard by a consumer that knows only ZeroMQ and msgpack."""

import msgpack
import numpy as np
import zmq

from harness.live import running
from harness.support import ROOT
from mrs.sim.emulators.rig import emulate


def consume(address, start, ended):
    """Every report, from `start()` until `ended()` and four statuses with no report between them."""
    with zmq.Context.instance().socket(zmq.SUB) as socket:
        socket.linger, socket.rcvhwm = 0, 0
        socket.subscribe(b"position")
        socket.subscribe(b"status")
        socket.connect(address)
        assert socket.poll(90_000), "no status came"  # after which the subscription is in force
        start()
        reports, statuses_since = [], 0
        while statuses_since < 4 or not ended():
            assert socket.poll(90_000), "the system stopped"
            topic, body = socket.recv_multipart()
            if topic == b"position":
                reports.append(msgpack.unpackb(body))
            statuses_since = statuses_since + 1 if topic == b"status" else 0
        return reports


def play(name, drive, speed, *overrides):
    """The reports as a table in the drive's time, and the last status."""
    deployment = ROOT / "deploy" / f"{name}.toml"
    with emulate(drive, deployment, speed, overrides) as rig:
        sets = [word for override in (*overrides, *rig.overrides) for word in ("--set", override)]
        with running(deployment, *sets) as system:
            system.wait_for(lambda _: rig.opened())
            reports = consume(system.address, rig.start, lambda: rig.wait(0))
            status = system.client.status()
            assert "Traceback" not in system.log()
    table = {key: [report[key] for report in reports] for key in reports[0]}
    table["faults"] = [" ".join(codes) for codes in table["faults"]]
    texts = "mode", "health", "faults"
    table = {key: np.array(cells, dtype=str if key in texts else float) for key, cells in table.items()}
    return table | {"time_s": table["time_s"] - rig.time_offset_s}, status
