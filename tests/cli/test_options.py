import io

import pytest

from mrs.cli.options import json_object


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_on_standard_input_may_be_as_windows_saves_it(monkeypatch, encoding):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO('{"name": "Süd"}\r\n'.encode(encoding))))
    assert json_object("-") == {"name": "Süd"}
