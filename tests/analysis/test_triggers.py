import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mrs.analysis.triggers import poses_at, read_triggers
from mrs.errors import InputError
from mrs.sim.drive import simulate
from mrs.sim.settings import Scenario
from mrs.table import take_rows
from tests.sim.truth import attitudes, errors_ned_m, vectors


def test_poses_between_rows_are_right_through_the_vertical_and_the_antimeridian():
    truth = simulate(
        Scenario(route="handheld", duration_s=40, lon_deg=180, reference_hz=200, imu=False)
    ).reference
    solution = take_rows(truth, slice(None, None, 4))
    quaternions = attitudes(solution).as_quat(canonical=True)
    solution |= {f"quat_{part}": quaternions[:, i] for i, part in enumerate("xyzw")}
    poses = poses_at(solution, truth["time_s"])
    assert np.abs(errors_ned_m(poses, truth)).max() < 1e-4
    assert np.abs(poses["lon_deg"]).max() < 180 + 1e-9
    for attitude in (attitudes(poses), Rotation.from_quat(vectors(poses, "quat_{}", "xyzw"))):
        assert np.degrees((attitude.inv() * attitudes(truth)).magnitude()).max() < 0.01


def test_every_trigger_keeps_its_row(caplog):
    solution = {
        "time_s": np.array([0.0, 0.1, 0.2, 5.0]),
        "local_n_m": np.array([0.0, 1.0, 2.0, 3.0]),
        "reset_count": np.array([0.0, 0.0, 1.0, 1.0]),
        "mode": np.array(["aligning", "coasting", "aided", "aided"], dtype=object),
    }
    poses = poses_at(solution, np.array([0.15, -1.0, 3.0, 0.05, 5.0]))
    assert poses["time_s"].tolist() == [0.15, -1.0, 3.0, 0.05, 5.0]
    assert poses["local_n_m"] == pytest.approx([1.5, np.nan, np.nan, 0.5, 3.0], nan_ok=True)
    assert (poses["reset_count"][0], poses["mode"][0]) == (0, "coasting")
    assert "2 of 5 times" in caplog.text
    with pytest.raises(InputError, match="time base"):
        poses_at(solution, np.array([1.8e9]))


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2.25\n",
        "time_s\n1.5\n2.25",
        "Line 7\r\ntrace;Time (ms)\r\n1;1500\r\n\r\n2;2250\r\n",
        "image,time_s\na.jpg,1.5\nb.jpg,2.25\n",
        "image,time\n,ms\na.jpg,1500\nb.jpg,2250\n",
        "Site,Time\nimage,time_s,lat\na.jpg,1.5,\nb.jpg,2.25,45\n",
        "# timestamp filename\n1.5 rgb/a.png\n2.25 rgb/b.png\n",
        "image,time_s,n\na.jpg,1.5,1\nb.jpg,2.25,2\n,,\n-,-,-\n",
        "image,time_s,n\na.jpg,1.5,1\nb.jpg,2.25,2\n,,\nTotal,3.75,3\nAverage:,1.875,1.5\n",
        "time_s,n\n1.5,1\n2.25,2\nTOTAL,3",
        "time\nms\n1500\n2250\n",
        "trigger\n1.5\n2.25\n",
        "# line 7\nTime (ms)\n1500,0\n2250,0\n",
    ],
)
def test_a_trigger_file_may_be_bare_or_a_table(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert read_triggers(tmp_path / "t.csv")["time_s"].tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "time_s\n",
        "1,1.5\n2,2.25\n",
        "time_s,trace\n1,1\n,2\n",
        "1.5\nsoon\n2\n",
        "time_s\nn/a\n2\n",
        "time_s\n1\n#N/A\n2\n",
        "time_s,image\nNaN,a.jpg\n2,b.jpg\n",
        "trace\n1\n2\n",
    ],
)
def test_an_unclear_trigger_file_is_refused(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=r"t\.csv"):
        read_triggers(tmp_path / "t.csv")


def test_a_total_is_left_out_with_a_warning_and_only_at_the_end(tmp_path, caplog):
    (tmp_path / "t.csv").write_text("site,time_s\nTotal,1\nShell,2\nTotal station,3\n,\nTotal,6\n")
    assert read_triggers(tmp_path / "t.csv")["site"].tolist() == ["Total", "Shell", "Total station"]
    assert "line 6 is a total" in caplog.text
