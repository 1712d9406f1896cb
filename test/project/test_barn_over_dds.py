"""The benchmark that drives through the node under /clock, on a small world of our own."""

import re
import subprocess
import sys

import numpy as np
from places import ROOT


def test_the_node_gets_round_a_post_as_the_library_does(tmp_path):
    path = np.linspace((0.0, 0.0), (0.0, 4.0), 20)
    ends = {"start": [0.0, 0.0, np.pi / 2], "goal": path[-1], "goal_tolerance": 1.0}
    posts = {"centres": [[0.25, 1.8]], "centre_offsets": [0, 1], "radius": 0.075}
    np.savez(tmp_path / "barn300.npz", paths=path, path_offsets=[0, len(path)], **ends, **posts)
    command = [sys.executable, "-m", "benchmarks.barn.over_dds", tmp_path, "--worlds", "1"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(r"careless +library +1 +0 +0 .*\ncareless +node +1 +0 +0 ", done.stdout), done.stdout
