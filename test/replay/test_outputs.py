"""The terminal, the CSV and the report: right, harmless, and never in a bag's place."""

import base64
import csv
import hashlib
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from bag_fixtures import fingerprint, read_entries, write_bag
from places import ROOT
from replay_fixtures import drbcbf_replay, drive, record_eventful_run, refusal_of

from drbcbf_ros.assembly.build import build_plant
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.replay.limits import state_limits
from drbcbf_ros.replay.text import cell

NAME = "=1+1;=2</script><img src=x onerror=alert(1)>\x1b[2J\n$style"
CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
NODE_JS = shutil.which("node")


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """What replay makes of a bag whose topic names and reasons are all NAME: the terminal's text, and the folder."""
    folder = tmp_path_factory.mktemp("outputs")
    record_eventful_run(folder / "plain")
    entries = [(f"/{NAME}/x{topic}", time, content) for topic, time, content in read_entries(folder / "plain")]
    for _, _, content in entries:
        if hasattr(content, "reason"):
            content.reason = NAME
    bag = write_bag(folder / "<b>", entries)
    status, text = drbcbf_replay(bag, "--csv", folder / "ticks.csv", "--html", folder / "report.html")
    assert status == 0, text
    return text + drbcbf_replay(bag, "--list")[1] + refusal_of(bag, "--topic", "state=/none"), folder


def plot_data(report):
    return json.loads(re.search(r'application/json">(.*?)</script>', report.read_text())[1])


def test_names_cannot_steer_the_terminal(outputs):
    assert "\\x1b[2J\\n" in outputs[0]
    assert outputs[0].replace("\n", "").isprintable()


def test_names_are_no_formulas_in_the_csv(outputs):
    with (outputs[1] / "ticks.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 241 and all(None not in row and None not in row.values() for row in rows)
    assert rows[-1]["reason"].startswith("'=1+1,=2")
    assert [cell(text) for text in ("@a", " -1", "+a", "\t=a", "a-b")] == ["'@a", "' -1", "'+a", "\\t=a", "a-b"]


def test_names_are_text_in_the_report_and_it_fetches_nothing(outputs):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed((outputs[1] / "report.html").read_text())
    assert [name for name, _ in tags if name in ("script", "img", "b", "link")] == ["script", "script"]
    assert not [key for _, attributes in tags for key, _ in attributes if key in ("src", "href", "onerror")]
    assert "<b>" in texts and any("<img src=x" in text for text in texts)


def test_the_report_plots_every_quantity(outputs):
    titles = {panel["title"].partition(":")[0] for panel in plot_data(outputs[1] / "report.html")["panels"]}
    assert titles == {"Safety", "Mode", "Margins", "Command", "Disturbance", "State"}


def test_one_unsafe_state_survives_the_thinning_of_a_long_run(tmp_path):
    entries = drive(170)
    for index, (_, _, content) in enumerate(entries):
        content.pose.pose.position.x = 9.0 if index == 4321 else 0.0
    drbcbf_replay(write_bag(tmp_path / "bag", entries), "--config", "ground_robot", "--html", tmp_path / "report.html")
    highest_x = np.frombuffer(base64.b64decode(plot_data(tmp_path / "report.html")["tables"]["states"]["high"][1]))
    assert len(highest_x) < len(entries) and highest_x.max() == 9


def test_the_limits_on_a_state_are_those_of_the_safe_set():
    plant, reach = build_plant(load_config("spacecraft")), np.full(3, 3.0)
    inside, outside = (state_limits(plant, np.array([x, 0.0, 0.0]), reach) for x in (0.6, 1.3))
    assert inside == pytest.approx([-1, 1, -0.8, 0.8, -0.8, 0.8], abs=1e-3)
    assert outside == pytest.approx([np.nan, 1, *[np.nan] * 4], abs=1e-3, nan_ok=True)


def test_the_reports_policy_admits_its_own_script_and_style_and_nothing_else(outputs):
    page = (outputs[1] / "report.html").read_text()
    script, style = (
        base64.b64encode(hashlib.sha256(re.search(f"<{tag}>(.*?)</{tag}>", page, re.DOTALL)[1].encode()).digest())
        for tag in ("script", "style")
    )
    policy = f"default-src 'none'; script-src 'sha256-{script.decode()}'; style-src 'sha256-{style.decode()}'"
    assert f'<meta http-equiv="Content-Security-Policy" content="{policy}">' in page.partition("<title>")[0]


def shown_by_script(report, *gestures):
    """What is shown at first and after each gesture: a button's id, or an event and its place on the last plot."""
    page = report.read_text()
    script = re.search("<script>(.*?)</script>", page, re.DOTALL)[1]
    given = {"script": script, "data": json.dumps(plot_data(report)), "gestures": gestures}
    given["ids"] = re.findall(r' id="([\w-]+)"', page)
    command = [NODE_JS, ROOT / "test/support/page.js"]
    done = subprocess.run(command, input=json.dumps(given), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.skipif(not NODE_JS, reason="Node.js is not installed")
def test_the_reports_script_draws_each_plot_and_zooms(outputs):
    buttons = [[name] for name in ("zoom-in", "later", "earlier", "zoom-out", "zoom-in", "reset")]
    drag = ["pointerdown", 274], ["pointermove", 474], ["pointerup", 474]  # the run spans pixels 74 to 874
    shown = shown_by_script(outputs[1] / "report.html", *buttons, *drag)
    spans = [(0, 12), (3, 9), (6, 12), (3, 9), (0, 12), (3, 9), (0, 12)]
    assert [one["window"] for one in shown[:7]] == [f"{start:.2f} to {end:.2f} s" for start, end in spans]
    assert shown[-1]["window"] == "3.00 to 6.00 s, at 6.00 s"
    lines = [sum(call[0] == "lineTo" for call in calls) for calls in shown[0]["canvases"]]
    assert len(lines) == 10 and sum(count > 100 for count in lines) == 9  # the modes are bars


@pytest.mark.skipif(not NODE_JS, reason="Node.js is not installed")
def test_the_reports_script_draws_the_path_and_reads_out_the_state_under_the_pointer(tmp_path):
    report = tmp_path / "report.html"
    drbcbf_replay(write_bag(tmp_path / "bag", drive(2.02)), "--config", "ground_robot", "--html", report)
    start, later = shown_by_script(report, ["pointermove", 276])  # just after 0.5 s
    assert not any(start["readouts"]) and "0.2" in later["readouts"]
    (before,), (after,) = ([c for calls in one["canvases"] for c in calls if c[0] == "arc"] for one in (start, later))
    assert after[1] > before[1] and after[2] == before[2]


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_browser_draws_the_report_and_refuses_any_other_script(outputs, tmp_path):
    page = tmp_path / "report.html"
    page.write_text(
        (outputs[1] / "report.html").read_text().replace("</body>", "<script>document.body.remove()</script>")
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run([CHROMIUM, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120)
    assert len(re.findall(r'<canvas [^>]*width="\d+"', shown.stdout)) == 10
    assert ">0.00 to 12.00 s</output>" in shown.stdout


def test_an_output_never_replaces_a_bag_and_a_failure_leaves_the_old_one(tmp_path):
    bag = write_bag(tmp_path / "bag", drive(1))
    (tmp_path / "old.csv").write_text("kept")
    before, options = fingerprint(tmp_path), (bag, "--config", "ground_robot")
    assert "part of a bag" in refusal_of(*options, "--csv", bag / "bag.mcap")
    assert "part of a bag" in refusal_of(*options, "--html", bag / "metadata.yaml")
    assert "cannot be written" in refusal_of(*options, "--html", tmp_path / "absent" / "report.html")
    assert "cannot be written" in refusal_of(*options, "--csv", bag)
    assert "two files" in refusal_of(*options, "--csv", tmp_path / "x", "--html", tmp_path / "x")
    assert "no usable state" in refusal_of(*options, "--csv", tmp_path / "old.csv", "--set", "state.fields=[a,b,c,d,e]")
    assert fingerprint(tmp_path) == before
