"""How the messages of an epoch become one fix, and how soon."""

from pytest import approx

from mrs.devices.codecs.gnss.novatel_logs import write_binary
from mrs.devices.codecs.sentences import sentence
from mrs_messages import GnssFix
from mrs_messages.sensors import TimeReference
from tests.devices.codecs.helpers import NOON, PLACE, codec, decode, fixes, gga, only, rmc


def live(name="nmea"):
    return codec(name).decoder(lambda: NOON)


def gst(time):
    return sentence("GPGST", time, "", "", "", "", 0.1, 0.2, 0.3)


def hdt(heading_deg):
    return sentence("GPHDT", heading_deg, "T")


def test_an_epochs_sentences_are_merged():
    data = sentence("GNGNS", "120000", *PLACE, "NAR", 12, "", 100, 48, "", "")
    data += sentence("GNVTG", 90, "T", "", "M", "", "N", 36, "K", "A") + sentence("GNTHS", 10, "A")
    data += sentence("GNGSA", "A", 3, *[""] * 12, "9.0", "2.0", "3.0", 1) + sentence(
        "GNZDA", "120000,15,03,2024,,"
    )
    (fix,) = fixes(data)
    assert (fix.time_s, fix.height_m, fix.fix_kind, fix.heading_deg) == (NOON, 148, "rtk_fixed", 10)
    assert (fix.vel_e_m_s, fix.sigma_n_m, fix.sigma_d_m) == approx((10, 0.04, 0.06))


def test_gll_alone_is_a_fix_but_not_the_tail_of_a_lost_epoch():
    tail = sentence("GPGLL", *PLACE, "115959", "A", "A")
    assert [fix.time_s for fix in fixes(tail)] == [43199]
    assert [fix.time_s for fix in fixes(tail + gga("120000"))] == [43200]


def test_a_fix_comes_with_the_last_byte_of_its_last_checksum():
    decoder = live()
    decoder.feed(gga("115959") + rmc("120000") + gga("120000") + gst("120000") + rmc("120001"))
    assert decoder.feed(gga("120001") + gst("120001")[:-3]) == []
    (fix,) = decoder.feed(gst("120001")[-3:-2])
    assert (fix.time_s, fix.height_m, fix.sigma_d_m) == (NOON + 1, 148, 0.3)


def test_a_slower_sentence_delays_only_the_epochs_that_have_it():
    decoder, prompt = live(), []
    for tenth in range(50):
        time = f"1200{tenth / 10:05.2f}"
        prompt += only(GnssFix, decoder.feed(gga(time) + (gst(time) if tenth % 10 == 0 else b"")))[-1:]
    assert [fix.time_s - NOON for fix in prompt[-20:]] == approx([t / 10 for t in range(30, 50)], abs=1e-6)
    assert {fix.sigma_n_m for fix in prompt} == {0.1}


def test_a_quiet_line_ends_an_epoch_but_not_a_sentence():
    decoder = live()
    assert only(GnssFix, decoder.feed(rmc("120000") + gga("120000")[:20]) + decoder.idle()) == []
    (fix,) = decoder.feed(gga("120000")[20:]) + decoder.idle()
    assert fix.height_m == 148


def test_a_receiver_that_pauses_within_epochs_is_waited_for():
    decoder, messages = live(), []
    for time in ("120000", "120001", "120002"):
        messages += decoder.feed(rmc(time)) + decoder.idle() + decoder.feed(gga(time)) + decoder.idle()
    assert [fix.height_m for fix in only(GnssFix, messages)] == [None, 148, 148]


def test_a_heading_that_leads_its_epoch_is_not_given_to_the_one_before():
    decoder, messages = live(), []
    for second in range(3):
        messages += decoder.feed(hdt(second) + gga(f"12000{second}")) + decoder.idle()
    assert [fix.heading_deg for fix in only(GnssFix, messages)] == [0, 1, 2]


def test_logs_out_of_order_give_each_fix_once():
    def heading(seconds):
        return write_binary("HEADING2", 2305, 475218 + seconds, 0, 50, -1, 10 * seconds, 0, 0, 1, 1)

    def position(seconds):
        return write_binary("BESTPOS", 2305, 475218 + seconds, 0, 16, 45.5, 7.25, 100, 48, 61, *[1] * 8)

    data = heading(1) + heading(1.5) + position(1) + heading(2) + position(2) + gga("120001") + position(3)
    messages, decoder = decode("novatel", data)
    assert [(fix.time_s - NOON, fix.heading_deg) for fix in messages] == [(1, 10), (2, 20), (3, None)]
    assert decoder.counts.time_steps == 0


def test_time_is_told_at_an_epochs_first_valid_sentence():
    decoder = live()
    assert decoder.feed(rmc("115959", status="V")) == []
    assert decoder.feed(rmc("120000")) == [TimeReference(time_s=NOON)]
    assert only(TimeReference, decoder.feed(gga("120000") + gga("120001"))) == [
        TimeReference(time_s=NOON + 1)
    ]
