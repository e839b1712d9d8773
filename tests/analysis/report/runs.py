from mrs.analysis.report.findings import findings
from mrs.analysis.report.run import solved
from mrs.nav.settings import estimator_settings
from mrs.sim.settings import Scenario

FAULTY = Scenario(
    route="city",
    duration_s=200,
    seed=1,
    imu={"time_offset_s": 0.08, "mounting_error_deg": [0, -3, 0]},
    gnss={"outages_s": [[120, 150]], "jumps": [{"window_s": [90, 90.5], "offset_ned_m": [30, 0, 0]}]},
    odometer={"scale": 1.03},
)


def run_of(drive, **keys):
    return solved("test", drive, estimator_settings(keys, "test"))


def said(run):
    return "\n".join(f"{level}: {text} {advice}" for level, text, advice, *_ in findings(run)).replace(
        "\u00a0", " "
    )
