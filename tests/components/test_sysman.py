from mrs.testing import System
from mrs_messages import FilterStatus, GnssFix, topics


def test_the_status_carries_the_filters_and_goes_on_in_standby():
    with System(sysman={}) as system:
        statuses = system.published(topics.STATUS)
        system.send("standby", "sysman")
        system.advance(1.1)
        assert statuses[-1].filter is None
        system.publish(topics.FILTER_STATUS, sent := FilterStatus(time_s=1, mode="aided"))
        statuses.clear()
        system.advance(0.5)
        assert statuses[-1].filter == sent


def test_a_change_of_health_is_passed_on_at_once():
    with System(sysman={}) as system:
        for health in ("good", "unusable"):
            system.publish(topics.FILTER_STATUS, FilterStatus(time_s=1, mode="aided", health=health))
            assert system.published(topics.STATUS)[-1].filter.health == health


def test_the_last_word_of_a_filter_that_has_died_is_not_good():
    with System(sysman={}, filter={"estimator": "gnss"}) as system:
        system.advance(1)
        system.publish(topics.GPS, GnssFix(time_s=1, lat_deg=45, lon_deg=7))
        assert system.published(topics.STATUS)[-1].filter.health == "good"
        system.kill("filter")
        system.advance(2.1)
        assert system.published(topics.STATUS)[-1].filter.health == "unusable"
