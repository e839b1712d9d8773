import pytest

from mrs.errors import InputError
from mrs.logs.state import read_state, write_state


def test_a_state_reads_back_and_none_is_no_error(tmp_path):
    assert read_state(tmp_path / "state", "ekf") is None
    write_state(tmp_path / "state", "ekf", {"x": (1.5, 2), "name": "ß"})
    assert read_state(tmp_path / "state", "ekf") == {"x": [1.5, 2], "name": "ß"}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[:30], "damaged"),
        (lambda text: text.replace("1.5", "1.6"), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 1, not 2"),
        (lambda text: text.replace("ekf", "planar"), "'planar', not 'ekf'"),
        (lambda text: "[1]", "not a state file"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, spoil, cause):
    write_state(path := tmp_path / "state", "ekf", {"x": 1.5})
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=f"state: .*{cause}"):
        read_state(path, "ekf")
