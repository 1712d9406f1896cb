import json
import re
import shlex

import pytest

from drbcbf_ros.cli.main import main


@pytest.fixture
def drbcbf(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(shlex.split(line))
        captured = capsys.readouterr()
        errors = re.sub(r".* \(\d+ s\)\n", "", captured.err)  # progress, which a slow machine adds
        return status, json.loads(captured.out) if "--json" in line else captured.out + errors

    return run
