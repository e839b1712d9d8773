import sys

import pytest

from harness.manual import class_code, save_class
from mrs.devices.codecs.registry import codec_type
from mrs.errors import InputError
from mrs.nav.settings import estimator_settings, settings_type
from mrs.plugins import Plugins
from mrs.runtime.deploy.loader import load_deployment

FLAWED = """
from mrs import Estimator, LineCodec, PacketCodec, Settings
from mrs_messages import topics

class Mute(LineCodec):
    publishes = (topics.IMU,)

class Untupled(LineCodec):
    publishes = topics.IMU
    def decode(self, line): ...

class Unsynced(PacketCodec): ...

class Idle(Estimator): ...

class Unkeyed(Estimator):
    class Config(Settings): ...
    def update(self, measurement): ...
"""


@pytest.fixture(autouse=True)
def own_search_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_an_entry_point_names_a_codec_or_an_estimator_but_takes_none_of_our_names(tmp_path):
    codec, estimator = (save_class("plugins.md", name, tmp_path) for name in ("Arduino", "Smooth"))
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        f"[mrs.codecs]\nuno = {codec}\nnmea = {codec}\n[mrs.estimators]\nsmooth = {estimator}\n"
    )
    sys.path.append(str(tmp_path))
    assert [codec_type(name).__name__ for name in ("uno", "nmea")] == ["Arduino", "NmeaCodec"]
    assert estimator_settings({"estimator": "smooth", "gain": 0.1}, "test").gain == 0.1
    with pytest.raises(InputError, match="did you mean 'uno'"):
        codec_type("unno")


def test_a_module_beside_the_deployment_is_found_for_a_name_from_the_command_line_too(tmp_path):
    for name, module in (("Arduino", "board"), ("Smooth", "lagging")):
        (tmp_path / f"{module}.py").write_text(class_code("plugins.md", name))
    (path := tmp_path / "robot.toml").write_text("components.imu.port = 'p'")
    for key in ("components.imu.codec=board:Arduino", "components.filter.estimator=lagging:Smooth"):
        sys.path[:] = [folder for folder in sys.path if folder != str(tmp_path)]
        specs = load_deployment(path, ["components.imu.codec=mip", key]).specs
    assert specs["filter"].config.gain == 0.5


@pytest.mark.parametrize(
    ("find", "name", "cause"),
    [
        (codec_type, "absent:Codec", "cannot load 'absent:Codec': ModuleNotFoundError"),
        (codec_type, "flawed:Absent", "has no attribute 'Absent'"),
        (codec_type, "flawed:Idle", "not a subclass of mrs.LineCodec"),
        (codec_type, "flawed:Mute", "needs a decode"),
        (codec_type, "flawed:Untupled", "must be a tuple of topics"),
        (codec_type, "flawed:Unsynced", "`sync` must be"),
        (settings_type, "ekff", "did you mean 'ekf'"),
        (settings_type, "flawed:Mute", "not a subclass of mrs.Estimator"),
        (settings_type, "flawed:Idle", "needs an update"),
        (settings_type, "flawed:Unkeyed", "not a subclass of mrs.Estimator.Config"),
    ],
)
def test_what_is_wrong_with_a_plug_in_is_named(tmp_path, find, name, cause):
    (tmp_path / "flawed.py").write_text(FLAWED)
    with pytest.raises(InputError, match=cause):
        find(name, tmp_path)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("slipped:Guard", "line 2: NameError: name 'Message'"),
        ("sound:Gard", "sound has no attribute 'Gard'; did you mean 'Guard'"),
        ("sound.py:Guard", "as in 'sound:Guard'"),
    ],
)
def test_a_class_that_cannot_be_loaded_says_where(tmp_path, monkeypatch, name, words):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "slipped.py").write_text("import math\nclass Guard(Message): pass\n")
    (tmp_path / "sound.py").write_text("class Guard: pass\n")
    with pytest.raises(InputError, match=words):
        Plugins("component").find(name)
