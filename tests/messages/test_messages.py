import json
import subprocess
import sys

import pydantic
import pytest

from harness.support import ROOT, mrs
from mrs_messages import OdometerSample, topics


def test_messages_are_frozen():
    with pytest.raises(pydantic.ValidationError):
        OdometerSample(time_s=1, speed_m_s=2).speed_m_s = 3


def test_mypy_refuses_the_wrong_type_on_a_topic(tmp_path):
    program = """
from mrs import Component
from mrs_messages import OdometerSample, topics
def send(component: Component, sample: OdometerSample) -> None:
    component.publish(topics.ODOMETER, sample)
    component.publish(topics.IMU, sample)
"""
    (path := tmp_path / "program.py").write_text(program)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", path]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert [line.split(":")[1] for line in found.splitlines() if ": error:" in line] == ["6"], found


def test_the_published_schemas_and_the_table_of_topics_are_current():
    published = json.loads((ROOT / "docs/messages.schema.json").read_text())
    assert published == json.loads(mrs("schema").stdout), "run: mrs schema > docs/messages.schema.json"
    page = (ROOT / "docs/messages.md").read_text()
    assert [name for name in topics.TOPICS if f"`{name}`" not in page] == []
