from contextlib import closing

import pytest

from mrs.logs.recording.writer import RecordingWriter
from tests.logs.recording.recorded import DEPLOYMENT, TOPICS, fill


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "whole.mcap"
    with closing(RecordingWriter(path, TOPICS, DEPLOYMENT, run="one")) as writer:
        written = fill(writer, range(5))
    return path, written
