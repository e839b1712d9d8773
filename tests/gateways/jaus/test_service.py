import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrs.gateways.jaus.framing import Packet, pack
from mrs.gateways.jaus.messages import RA, SAE, JausMessage
from mrs.gateways.jaus.service import MAX_PACKETS_A_SECOND, Service
from mrs.gateways.jaus.settings import JausSettings
from mrs_messages import PositionReport
from tests.gateways.jaus.client import CLIENT, heard, ra, recorded, sae

HERE, RIVAL = ("127.0.0.1", 40000), (3, 1, 10)
REPORT = PositionReport(
    time_s=1710438330.25,  # 2024-03-14 17:45:30.250
    mode="aided",
    lat_deg=29.6436325,
    lon_deg=-82.3549302,
    height_m=41.25,
    roll_deg=1.0,
    pitch_deg=-2.0,
    yaw_deg=270.0,
    sigma_n_m=0.3,
    sigma_e_m=0.4,
    sigma_d_m=1.2,
    vel_n_m_s=0.0,
    vel_e_m_s=-13.0,
    vel_x_m_s=13.0,
    rate_z_rad_s=0.35,
)
POSE = SAE.encode(JausMessage("QueryGlobalPose", {"presence_vector": 3}))
STATUS = SAE.encode(JausMessage("QueryStatus", {}))


class Bench:
    """A service with a filter that reports at 100 Hz, and a clock of its own."""

    def __init__(self, report=REPORT, **settings):
        self.sent, self.commands, self.now_s, self.report = [], [], 0.0, report
        self.service = Service(
            JausSettings(**settings),
            lambda data, _: self.sent.append(data),
            lambda _, command: self.commands.append(command),
            first_sequence=65533,
        )
        self.service.control.observe("ready")
        self.wait(0.02)

    def _taken(self):
        sent, self.sent = self.sent, []
        self.datagrams = sent
        self.headers = [heard(datagram)[0] for datagram in sent]
        return [heard(datagram)[1] for datagram in sent]

    def ask(self, datagram, address=HERE):
        self.service.receive(datagram, address, self.now_s)
        return self._taken()

    def answer(self, datagram, address=HERE):
        (body,) = self.ask(datagram, address)
        return body.fields

    def wait(self, seconds):
        for _ in range(round(seconds * 100)):
            if self.report:
                self.service.latest.put(self.report, self.now_s)
            self.service.tick(self.now_s)
            self.now_s += 0.01
        return self._taken()


def event(rate_hz=10, query=POSE, event_type=0, **header):
    return sae("CreateEvent", request_id=7, event_type=event_type, rate_hz=rate_hz, query=query, **header)


def test_the_recorded_sae_query_gets_a_pose_that_decodes_by_hand():
    bench = Bench()
    bench.ask(recorded("sae", "QueryGlobalPose"))
    (datagram,) = bench.datagrams
    assert datagram[5:13] == bytes([10, 1, 2, 0, 38, 1, 1, 0])
    code, vector, lat, lon, alt, rms, _, _, yaw, stamp = struct.unpack("<HH4I3HI", datagram[13:-2])
    assert (code, vector) == (0x4402, 0x17F)  # all but the attitude's RMS, which is unknown
    assert lat / (2**32 - 1) * 180 - 90 == pytest.approx(29.6436325, abs=1e-7)
    assert lon / (2**32 - 1) * 360 - 180 == pytest.approx(-82.3549302, abs=1e-7)
    assert alt / (2**32 - 1) * 45000 - 10000 == pytest.approx(41.25, abs=1e-4)
    assert rms / (2**32 - 1) * 100 == pytest.approx(1.3)
    assert yaw / 65535 * 360 - 180 == pytest.approx(-90, abs=0.01)
    assert stamp == 14 << 27 | 17 << 22 | 45 << 16 | 30 << 10 | 250


@pytest.mark.parametrize("framing", ["JAUS01.0", "AS5669"])
def test_ra_is_answered_in_the_framing_of_the_query(framing):
    bench = Bench()
    assert bench.answer(recorded("ra", "QueryGlobalPose", framing=framing))["lat_deg"] == pytest.approx(
        29.6436325
    )
    assert (bench.headers[0].framing, bench.headers[0].source) == (framing, (1, 1, 38, 1))


def test_velocity_is_in_the_vehicles_axes_and_only_what_was_asked():
    fields = Bench().answer(ra("QueryVelocityState", to=(1, 1, 42, 1), presence_vector=0b1000011))
    assert fields == pytest.approx({"vx_mps": 13.0, "yaw_rate_radps": 0.35}, abs=1e-3)


def test_what_is_unknown_undated_or_not_finite_is_left_out():
    query = sae("QueryGlobalPose", presence_vector=0xFFFF)
    assert Bench(None).answer(query) == {}
    aligning = PositionReport(time_s=243_000.0, mode="aligning", roll_deg=0.0, pitch_deg=math.nan)
    assert set(Bench(aligning).answer(query)) == {"roll_rad"}


def test_a_yaw_that_may_be_anything_is_left_out():
    sigmas = {"sigma_roll_deg": 3.0, "sigma_pitch_deg": 4.0, "sigma_yaw_deg": 104.0}
    bench = Bench(REPORT.model_copy(update={"mode": "aligning", **sigmas}))
    fields = bench.answer(sae("QueryGlobalPose", presence_vector=0xF0))
    assert set(fields) == {"roll_rad", "pitch_rad", "attitude_rms_rad"}
    assert math.degrees(fields["attitude_rms_rad"]) == pytest.approx(5.0, abs=0.01)


def test_a_stale_pose_is_not_passed_off_as_current():
    bench, query = Bench(), sae("QueryGlobalPose", presence_vector=3)
    bench.report = None
    bench.wait(0.9)
    assert bench.answer(query)
    bench.wait(0.2)
    assert bench.answer(query) == {}


def test_a_client_discovers_both_sensors_by_broadcast():
    bench, everyone = Bench(jaus_subsystem=300, jaus_node=4, jaus_name="Rover 7"), (65535, 255, 255)
    found = bench.answer(sae("QueryIdentification", to=everyone, query_type=2))
    assert (found["identification"], found["type"], bench.headers[0].source) == (
        "Rover 7",
        10001,
        (300, 4, 38),
    )
    names = [
        b.fields["identification"] for b in bench.ask(sae("QueryIdentification", to=everyone, query_type=4))
    ]
    assert names == ["GlobalPoseSensor", "VelocityStateSensor"]
    everything = sae("QueryServices", to=(300, 4, 38), nodes=[{"node": 255, "components": [255]}])
    (node,) = bench.answer(everything)["nodes"]
    offered = {c["component"]: c["services"][-1]["uri"].rpartition(":")[2] for c in node["components"]}
    assert (node["node"], offered) == (4, {38: "GlobalPoseSensor", 42: "VelocityStateSensor"})
    assert len(bench.ask(sae("QueryHeartbeatPulse", to=everyone))) == 2
    assert bench.ask(sae("QueryStatus", to=(1, 1, 38))) == []
    assert bench.ask(ra("QueryStatus", to=(255, 255, 255, 255))) == []  # RA has no subsystem 300


def test_other_components_may_register_until_the_list_fills_a_packet():
    bench, services = Bench(), [{"uri": "urn:" + "x" * 200, "major": 1, "minor": 0}]
    for component in range(1, 255):
        bench.ask(sae("RegisterServices", source=(1, 2, component), services=services))
    nodes = bench.answer(sae("QueryServices", nodes=[{"node": 255, "components": [255]}]))["nodes"]
    assert nodes[1]["components"][0]["services"] == services
    assert 3500 < len(bench.datagrams[0]) < 4096


def test_an_ra_node_manager_finds_us_by_pulse_and_asks_about_us():
    bench = Bench()
    pulse = ra("ReportHeartbeatPulse", to=(255, 255, 1, 1), source=(2, 1, 1, 1))
    assert [body.name for body in bench.ask(pulse) + bench.ask(pulse)] == ["ReportHeartbeatPulse"]
    bench.ask(ra("QueryConfiguration", to=(1, 1, 1, 1), query_type=3))
    assert bench.datagrams[0][:22] == recorded("ra", "ReportConfiguration")[:22]
    assert bench.datagrams[0][24:] == recorded("ra", "ReportConfiguration")[24:]
    sensor = bench.answer(ra("QueryServices"))["services"][1]
    assert (sensor["type"], sensor["outputs"]) == (38, [{"code": 0x4402, "presence_vector": 511}])


def test_sequence_numbers_rise_and_wrap_and_an_ack_repeats_the_senders():
    bench, numbers = Bench(), []
    for _ in range(4):
        bench.ask(sae("QueryStatus"))
        numbers.append(bench.headers[0].sequence)
    assert numbers == [65534, 65535, 0, 1]
    bench.ask(pack([Packet("AS5669A", (1, 1, 38), CLIENT, b"\xad\xde", sequence=9, ack_nak=1)]))
    assert [(header.ack_nak, header.sequence) for header in bench.headers] == [(2, 9)]
    bench.ask(recorded("sae", "RequestControl"))
    assert bench.datagrams[0] == recorded("sae", "Ack")


def test_commands_are_off_unless_enabled():
    bench = Bench()
    assert bench.answer(sae("RequestControl", authority=255)) == {"response_code": 1}
    for name in ("Standby", "Reset", "Shutdown", "SetEmergency"):
        bench.ask(sae(name, emergency_code=1))
        bench.ask(ra(name, emergency_code=1))
    assert bench.commands == []


def test_only_the_controller_commands_and_higher_authority_takes_over():
    bench = Bench(jaus_commands=True)
    bench.ask(sae("Standby"))
    assert bench.answer(sae("RequestControl", authority=100)) == {"response_code": 0}
    assert bench.answer(sae("RequestControl", source=RIVAL, authority=100)) == {"response_code": 2}
    bench.ask(sae("Shutdown", source=RIVAL))
    bench.ask(ra("Shutdown", source=(*RIVAL, 1)))
    bench.ask(sae("Standby"))
    bench.ask(sae("Resume"))
    assert bench.commands == ["standby", "resume"]
    answers = bench.ask(sae("RequestControl", source=RIVAL, authority=101))
    assert [(b.name, h.destination) for b, h in zip(answers, bench.headers, strict=True)] == [
        ("RejectControl", CLIENT),
        ("ConfirmControl", RIVAL),
    ]
    assert bench.answer(sae("QueryControl")) == {"subsystem": 3, "node": 1, "component": 10, "authority": 101}
    bench.ask(sae("SetAuthority", source=RIVAL, authority=50))
    assert [body.name for body in bench.ask(sae("Reset", source=RIVAL))] == ["RejectControl"]
    assert bench.commands[-1] == "reset"
    assert bench.answer(sae("RequestControl", authority=49)) == {"response_code": 2}


def test_an_uncontrolled_ra_component_obeys_anyone():
    bench = Bench(jaus_commands=True)
    bench.ask(ra("Standby"))
    bench.ask(ra("Shutdown", to=(1, 1, 1, 1)))  # the node manager is not the filter
    assert bench.commands == ["standby"]


def test_a_controller_that_leaves_or_times_out_does_not_stop_reports():
    bench = Bench(jaus_commands=True)
    bench.ask(event(1))
    bench.ask(sae("RequestControl", authority=1))
    assert bench.answer(sae("ReleaseControl")) == {"response_code": 0}
    bench.ask(sae("RequestControl", authority=1))
    names = [body.name for body in bench.wait(14.5)]
    assert (names.count("RejectControl"), names.count("Event"), bench.commands) == (1, 15, [])
    assert bench.answer(sae("QueryControl"))["subsystem"] == 0
    assert bench.answer(sae("QueryStatus"))["status"] == 1


def test_standby_stops_poses_and_nothing_else():
    bench = Bench()
    bench.ask(event())
    bench.ask(event(query=STATUS, event_type=1))
    bench.wait(1)
    bench.service.control.observe("standby")
    (change,) = bench.wait(1)
    assert SAE.decode(change.fields["report"]).fields["status"] == 2
    assert bench.answer(sae("QueryGlobalPose", presence_vector=3)) == {}


def test_an_emergency_lasts_until_all_who_set_it_have_cleared_it():
    bench = Bench(jaus_commands=True)
    bench.ask(sae("RequestControl", authority=1))
    for source in (CLIENT, RIVAL):
        bench.ask(sae("SetEmergency", source=source, emergency_code=1))
    bench.service.control.observe("emergency")
    bench.ask(sae("Shutdown"))
    assert bench.answer(sae("ReleaseControl")) == {"response_code": 1}
    assert bench.wait(11) == []
    for source in ((9, 9, 9), CLIENT):
        bench.ask(sae("ClearEmergency", source=source, emergency_code=1))
    assert bench.commands == ["emergency", "emergency"]
    bench.ask(sae("ClearEmergency", source=RIVAL, emergency_code=1))
    assert bench.commands[2:] == ["clear-emergency"]


def test_an_emergency_that_the_filter_never_took_does_not_lock_clients_out():
    bench = Bench(jaus_commands=True)
    bench.service.control.observe("shutdown")
    bench.ask(sae("SetEmergency", source=RIVAL, emergency_code=1))
    for state in ("initialize", "ready"):
        bench.service.control.observe(state)
    assert bench.answer(sae("RequestControl", authority=1)) == {"response_code": 0}


def test_a_client_cannot_clear_an_operators_emergency_by_setting_its_own():
    bench = Bench(jaus_commands=True)
    bench.service.control.observe("emergency")
    for name in ("SetEmergency", "ClearEmergency"):
        bench.ask(sae(name, emergency_code=1))
    assert bench.commands == ["emergency"]


def test_an_event_is_created_updated_and_cancelled():
    bench = Bench()
    made = bench.answer(event(20))
    assert bench.answer(event(20)) == made  # a retry makes no second one
    events = bench.wait(1)
    assert [body.fields["event_sequence"] for body in events] == list(range(20))
    assert SAE.decode(events[0].fields["report"]).fields == pytest.approx(
        {"lat_deg": 29.6436325, "lon_deg": -82.35493}
    )
    update = sae(
        "UpdateEvent", request_id=8, event_type=0, rate_hz=1092, event_id=made["event_id"], query=POSE
    )
    assert bench.answer(update)["rate_hz"] == pytest.approx(50, abs=0.02)
    assert len(bench.wait(1)) == 50
    cancel = {"request_id": 9, "event_id": made["event_id"]}
    assert bench.answer(sae("CancelEvent", source=RIVAL, **cancel))["response_code"] == 6
    assert [body.name for body in bench.ask(sae("CancelEvent", **cancel))] == ["ConfirmEventRequest"]
    assert bench.wait(1) == []


def test_bad_event_requests_are_refused_with_their_cause():
    bench = Bench()
    assert bench.answer(event(0))["response_code"] == 4
    assert bench.answer(event(query=b"\x03\x24\xff\xff"))["response_code"] == 5
    assert bench.answer(event(query=SAE.encode(JausMessage("Shutdown", {}))))["response_code"] == 5
    assert (
        bench.answer(ra("CreateServiceConnection", code=0x4405, rate_hz=1, presence_vector=1))[
            "response_code"
        ]
        == 6
    )


def test_subscriptions_are_limited_and_a_long_silent_client_gives_way():
    bench = Bench(jaus_max_subscriptions=2)
    for number in (1, 2):
        bench.ask(event(1, source=(5, 1, number)), ("127.0.0.1", number))
    assert bench.answer(event(1))["response_code"] == 3
    bench.wait(61)
    bench.ask(sae("QueryStatus", source=(5, 1, 1)), ("127.0.0.1", 1))
    assert "event_id" in bench.answer(event(1))
    bench.wait(1)
    assert {header.destination for header in bench.headers} == {(5, 1, 1), CLIENT}


def test_a_service_connection_streams_until_suspended_or_terminated():
    bench = Bench()
    made = bench.answer(ra("CreateServiceConnection", code=0x4402, rate_hz=10, presence_vector=511))
    assert [body.name for body in bench.wait(1)] == ["ReportGlobalPose"] * 10
    assert [(h.service_connection, h.sequence) for h in bench.headers] == [(1, n) for n in range(10)]
    for verb, count in (("Suspend", 0), ("Activate", 10), ("Terminate", 0), ("Activate", 0)):
        bench.ask(ra(f"{verb}ServiceConnection", **made))
        assert len(bench.wait(1)) == count


def test_the_recorded_ra_event_request_gets_poses():
    bench = Bench()
    made = bench.answer(recorded("ra", "CreateEvent"))
    events = bench.wait(1)
    assert (made["response_code"], len(events), events[0].fields["code"]) == (0, 5, 0x4402)
    assert set(RA.decode(b"\x02\x44" + events[0].fields["report"]).fields) == {
        "lat_deg",
        "lon_deg",
        "yaw_rad",
    }
    bench.ask(ra("CancelEvent", request_id=1, code=0x4402))
    assert bench.wait(1) == []


def test_a_client_that_floods_is_limited_and_the_others_are_still_answered():
    bench, query = Bench(), sae("QueryStatus")
    assert sum(len(bench.ask(query)) for _ in range(700)) == MAX_PACKETS_A_SECOND
    assert bench.ask(query, ("127.0.0.1", 2))


@given(st.data())
def test_no_sequence_of_messages_breaks_the_service(data):
    bench = Bench(jaus_commands=True)
    for _ in range(8):
        dialect, framing, to = data.draw(
            st.sampled_from([(SAE, "AS5669A", (65535, 255, 255)), (RA, "JAUS01.0", (1, 1, 255, 1))])
        )
        code = data.draw(st.sampled_from(sorted(dialect.names)))
        payload = struct.pack("<H", code) + data.draw(st.binary(max_size=12)) + bytes(8)
        source = (65534, 1, 1) if dialect is SAE else (2, 1, 1, 1)
        bench.ask(pack([Packet(framing, to, source, payload, ack_nak=1)]))
        bench.wait(0.01)
    assert bench.answer(sae("QueryGlobalPose", presence_vector=1))


@pytest.mark.parametrize("dialect", [sae, ra])
@pytest.mark.parametrize(
    ("health", "fault", "position", "motion"),
    [
        ("degraded", "compass", True, True),
        ("unusable", "low_accuracy", False, True),
        ("unusable", "lost", False, False),
    ],
)
def test_what_is_unusable_has_its_presence_bits_clear(dialect, health, fault, position, motion):
    bench = Bench(REPORT.model_copy(update={"health": health, "faults": (fault,)}))
    pose = bench.answer(dialect("QueryGlobalPose", presence_vector=0xFFFF))
    assert {name in pose for name in ("lat_deg", "lon_deg", "alt_m", "position_rms_m")} == {position}
    velocity = bench.answer(dialect("QueryVelocityState", presence_vector=0xFFFF))
    assert ("yaw_rad" in pose, "vx_mps" in velocity) == (motion, motion)
