import os
import subprocess
import sys

from harness.live import free_address
from harness.support import ROOT


def test_the_wheel_holds_every_file_and_works_outside_the_checkout(tmp_path):
    site = tmp_path / "site"
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
    ]
    subprocess.run([*pip, "--no-compile", "--target", site, ROOT], check=True, capture_output=True)
    wanted = {
        path.relative_to(ROOT) for path in (ROOT / "mrs").rglob("*.*") if "__pycache__" not in path.parts
    }
    assert wanted <= {path.relative_to(site) for path in site.rglob("*")}

    def installed(*arguments):
        command = [sys.executable, "-m", "mrs", *arguments]
        env = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(
            command, cwd=tmp_path, env=env, check=True, capture_output=True, text=True
        ).stdout

    assert str(site) in installed("check", "deploy/replay.toml", "--listen", free_address())
    installed("copy", "imu", "mine.toml")
    assert (tmp_path / "mine.toml").read_text() == (ROOT / "deploy/imu.toml").read_text()
