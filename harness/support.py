"""What tests of every part use."""

import subprocess
import sys
from pathlib import Path

import pytest

from mrs.runtime.deploy.loader import load_deployment
from mrs.testing import System

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
MRS = [sys.executable, "-m", "mrs"]


def shared(relative):
    """A path in the folder of real recordings; skips the test where that folder is absent."""
    if not (SHARED / relative).exists():
        pytest.skip(f"../shared/{relative} is absent")
    return SHARED / relative


def mrs(*arguments, expect=0, **options):
    """Run the command as a user would, and check its exit code and that it shows no traceback."""
    done = subprocess.run([*MRS, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def unstarted(folder, deployment_text, **options):
    """A System in which no component runs until the test says so. `options` are `load_deployment`'s."""
    (path := folder / "deployment.toml").write_text(deployment_text)
    return System.of(load_deployment(path, **options), start=False)
