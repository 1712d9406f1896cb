import json
import shlex

import pytest
from printed import without_progress

from drbcbf_ros.cli.main import main


@pytest.fixture
def drbcbf(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(shlex.split(line))
        captured = capsys.readouterr()
        return status, json.loads(captured.out) if "--json" in line else captured.out + without_progress(captured.err)

    return run
