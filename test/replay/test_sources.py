"""Replaying what a robot saw: a stranger's bag, and a recording of the demo over DDS."""

import math
import re

import numpy as np
import pytest
from bag_fixtures import message, read_entries, write_bag
from demo_harness import Demo
from places import SHARED
from replay_fixtures import EPOCH, SECOND, drive, refusal_of, summary_of

from drbcbf_ros.bags.offline import blank_message
from drbcbf_ros.cli.main import main
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime.acts import Entry
from drbcbf_ros.simulation.laser import Surroundings

WALL, NOSE, SPEED = 1.5, 0.254, 0.4
NEATO = SHARED / "bags" / "neato_person_follower.bag"
ROBOT = ("--config", "lidar_robot")


def stamped(kind, time, frame):
    made = blank_message(kind)
    made.header.stamp.sec, made.header.stamp.nanosec = divmod(time, SECOND)
    made.header.frame_id = frame
    return made


def transforms(time, parent, child, x):
    link = stamped("geometry_msgs/msg/TransformStamped", time, parent)
    link.child_frame_id, link.transform.translation.x, link.transform.rotation.w = child, x, 1.0
    return message("tf2_msgs/msg/TFMessage", [link])


def strangers_bag(path, seconds, topics=("/front/laser",), frame="laser", blank=math.inf):
    """An unfiltered robot that drives into a wall. In its map it stands at x = 10 at first."""
    entries = [("/tf_static", EPOCH, transforms(EPOCH, "base_link", "laser", 0.1)), *drive(seconds, cmd_vel="/cmd_vel")]
    for topic, _, content in entries:
        if topic == "/odom":
            content.header.frame_id = "odom"
    for index in range(round(seconds * 10)):
        time, place = EPOCH + index * SECOND // 10, (0.1 + SPEED * index / 10, 0.0, 0.0)
        scan = stamped("sensor_msgs/msg/LaserScan", time, frame)
        scan.angle_min, scan.angle_increment, scan.range_min, scan.range_max = -math.pi, math.tau / 720, 0.05, 30.0
        ranges = Surroundings(walls=[[WALL, -9, WALL, 9]]).ranges(place, -math.pi, math.tau / 720, 720)
        scan.ranges = np.where(ranges < 30, ranges, blank).astype(np.float32)
        entries += [(topic, time + SECOND // 30, scan) for topic in topics]
        entries.append(("/tf", time + 1, transforms(time, "map", "odom", 10.0)))
    return write_bag(path, sorted(entries, key=lambda entry: entry[1]))


def test_a_strangers_robot_is_found_to_hit_what_it_saw_and_the_filter_would_have_braked_before(tmp_path):
    summary = summary_of(strangers_bag(tmp_path / "bag", 3.4), *ROBOT, "--html", tmp_path / "report.html")
    contact = (WALL - NOSE) / SPEED
    assert summary["first_violation_time"] == pytest.approx(contact, abs=0.021)
    assert (summary["topics"]["scan"], summary["violations"][0]["constraint"]) == ("/front/laser", "sources.scan")
    assert summary["modes"]["PASS"]["time"] > 1.5 and summary["sources"]["scan"]["used"] == 34
    assert 1.5 < next(one["start"] for one in summary["interventions"] if one["mode"] == "FILTERED") < contact - 0.3

    # The picture is in centimetres, with the robot at the origin and facing up.
    page = (tmp_path / "report.html").read_text()
    picture, time = re.search(r"<figure>(<svg(?:(?!<figure>).)*?)FILTERED at ([\d.]+) s", page).groups()
    returns = re.findall(r"M-?\d+ (-?\d+)h0", re.search(r'class="returns" d="([^"]*)', picture)[1])
    assert len(returns) > 50 and np.allclose(np.array(returns, float), -100 * (WALL - SPEED * float(time)), atol=1.5)
    assert all(f'class="{part}"' in picture for part in ("swept", "edge", "binding", "wanted", "sent"))


def test_a_fence_in_the_map_is_audited_through_the_bags_transforms(tmp_path):
    yard = {
        "scan.kind": "none",
        "yard.kind": "keep_in",
        "yard.frame": "map",
        "yard.points": [8, -2, 11, -2, 11, 2, 8, 2],
    }
    changes = [word for name, value in yard.items() for word in ("--set", f"sources.{name}={value}")]
    bag = strangers_bag(tmp_path / "bag", 2.2)
    summary = summary_of(bag, *ROBOT, *changes, "--topic", "cmd_primary=")
    assert summary["first_violation_time"] == pytest.approx((1 - NOSE) / SPEED, abs=0.021)
    unplaced = summary_of(bag, *ROBOT, *changes, "--topic", "tf=")
    assert (
        unplaced["sources"]["yard"]["unjudged_states"] > 50 and "'odom' -> 'map' is missing" in unplaced["warnings"][0]
    )


def test_states_alone_are_audited_against_the_scans(tmp_path):
    summary = summary_of(strangers_bag(tmp_path / "bag", 2.0), *ROBOT, "--topic", "cmd_primary=")
    assert (summary["kind"], summary["min_h"]) == ("audit", pytest.approx(WALL - NOSE - SPEED * 1.98, abs=1e-3))


def test_what_keeps_a_strangers_scans_from_serving_is_said_with_its_cure(tmp_path):
    assert "--set sources.scan.kind=none" in refusal_of(strangers_bag(tmp_path / "none", 1, ()), *ROBOT)
    two = strangers_bag(tmp_path / "two", 1, ("/front", "/rear"), blank=0.0)
    assert "--topic scan=/front" in refusal_of(two, *ROBOT)
    summary = summary_of(two, *ROBOT, "--set", "sources.scan.topic=rear", "--set", "sources.scan.timeout=0.1")
    assert summary["topics"]["scan"] == "/rear"
    assert all(cure in str(summary["warnings"]) for cure in ("scan.blank_is_free", "scan.timeout"))


def test_a_frames_name_stays_text_in_the_report(tmp_path):
    bag = strangers_bag(tmp_path / "bag", 1.5, frame="<img src=x>")
    summary = summary_of(bag, *ROBOT, "--html", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert summary["modes"]["PASS"]["ticks"] == 0 and "was missing at" in page
    assert "&lt;img src=x&gt;" in page and "<img" not in page


def test_a_bag_may_not_choose_a_map_file_to_read(tmp_path):
    (tmp_path / "room.pgm").write_bytes(b"P5 8 8 255 " + b"\xfe" * 64)
    room = tmp_path / "room.yaml"
    room.write_text("{image: room.pgm, resolution: 1, origin: [-4, -4, 0], occupied_thresh: 0.65, free_thresh: 0.19}")
    config = load_config("lidar_robot", {"sources": {"scan.kind": "none", "room.kind": "map", "room.file": room}})
    text = message("std_msgs/msg/String", config.to_yaml())
    bag = write_bag(tmp_path / "bag", [("/filter_config", EPOCH, text), *drive(0.5, cmd_vel="/cmd_vel")])
    assert "--set sources.room.file=FILE.yaml" in refusal_of(bag)
    summary = summary_of(bag, "--set", f"sources.room.file={room}")
    assert summary["kind"] == "reproduction" and summary["modes"]["PASS"]["time"] > 0.4


def test_stored_observations_keep_their_meaning_and_damaged_ones_are_refused():
    act = '["observe", "scan", 17, 0.5, [1, 2, 0, 0, 0, 0, 1], [0.01, 0.02], [], [], ""]'
    text = f'{{"number": 3, "tick": 9, "config_id": 7, "acts": [{act}]}}'
    (found,) = Entry.parse(text).acts
    assert (found.source, found.key, found.time, found.pose[1], found.error[1]) == ("scan", 17, 0.5, 2, 0.02)
    for old, new in (("0.5", "NaN"), ("observe", "run"), ("[1, 2, ", "["), ('"scan"', "[]"), ("}", "")):
        with pytest.raises(InputError):
            Entry.parse(text.replace(old, new))


@pytest.mark.skipif(not NEATO.exists(), reason="the public bags are not here")
def test_a_real_neato_is_mostly_stopped_by_a_jackals_settings_and_is_told_which_to_change():
    summary = summary_of(NEATO, *ROBOT)
    assert not summary["violation"] and summary["sources"]["scan"]["blank_share"] == pytest.approx(0.61, abs=0.01)
    assert all(cure in str(summary["warnings"]) for cure in ("scan.blank_is_free", "scan.timeout"))
    own = {"max_hold": 0.3, "state_timeout": 0.5, "sources.scan.timeout": 0.7, "sources.scan.blank_is_free": True}
    own |= {"plant.footprint": [], "plant.radius": 0.17, "plant.max_speed": 0.4, "plant.max_turn_rate": 1.0}
    fitted = summary_of(NEATO, *ROBOT, *(word for name, value in own.items() for word in ("--set", f"{name}={value}")))
    assert fitted["modes"]["BACKUP"]["time"] < 3 < 10 < fitted["modes"]["PASS"]["time"]


@pytest.mark.parametrize("fence", [[], ["kind=keep_in", "frame=map", "points=[-4, -4, 4, -4, 4, 1.5, -4, 1.5]"]])
def test_a_run_without_ros_is_recorded_with_its_scans(tmp_path, fence):
    changes = [word for value in fence for word in ("--set", f"sources.yard.{value}")]
    assert main(["simulate", "lidar_robot", "--duration=3", "--record", str(tmp_path / "bag"), *changes]) == 0
    summary = summary_of(tmp_path / "bag")
    assert [(one["max_difference"], one["unchecked"]) for one in summary["comparisons"]] == [(0.0, 0)] * 2
    assert summary["min_h_constraint"] == ("sources.yard" if fence else "sources.scan") and not summary["warnings"]
    from_messages = summary_of(tmp_path / "bag", "--set", "transform_timeout=0.4")
    assert "tf_static" in from_messages["topics"] and from_messages["min_h"] == pytest.approx(
        summary["min_h"], abs=0.01
    )


def test_an_acceleration_limit_that_is_configured_is_not_taken_for_noise(tmp_path):
    assert main(["simulate", "lidar_robot", "--duration=12", "--record", str(tmp_path / "bag")]) == 0
    suggested = {one["parameter"]: one["value"] for one in summary_of(tmp_path / "bag")["suggestions"]}
    assert 0.1 <= suggested["plant.speed_lag"][0] < 0.15 < suggested["plant.speed_lag"][1] <= 0.21
    assert max(suggested.get("state_error", [0.0])) < 0.1 and max(suggested["disturbance_bound"]) < 0.2


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("seen") / "run", "lidar_robot", "--duration=3", "--record=bag", "--json") as demo:
        summary = demo.summary()
    assert summary["safe"] and summary["modes"]["FILTERED"] and math.dist(summary["final_state"][:2], (3, 0)) > 0.5
    assert (demo.folder / "demo_lidar_robot.png").stat().st_size > 10_000
    return demo.folder / "bag"


def test_the_demo_is_reproduced_to_the_last_bit_and_another_config_is_a_what_if(recording):
    summary = summary_of(recording)
    assert (summary["reproduced"], summary["violation"]) == (True, False)
    assert [(one["max_difference"], one["unchecked"]) for one in summary["comparisons"][:1]] == [(0.0, 0)]
    for change, path in (("plant.padding=0.1", "filter_observations"), ("sources.scan.noise=0.1", "tf_static")):
        other = summary_of(recording, "--set", change)
        assert (other["kind"], other["sources"]["scan"]["used"] > 30) == ("what-if", True) and path in other["topics"]
        assert other["modes"] != summary["modes"]


@pytest.mark.parametrize(
    ("topic", "lost", "words"),
    [
        ("/scan", range(5, 25), "observations are missing"),
        ("/filter_observations", range(5, 25), "observations are missing"),
        ("/filter_observations", range(3), "made anew"),
    ],
)
def test_a_recording_with_holes_says_so_and_does_not_blame_the_filter(recording, tmp_path, topic, lost, words):
    count = iter(range(10**6))
    kept = [entry for entry in read_entries(recording) if entry[0] != topic or next(count) not in lost]
    summary = summary_of(write_bag(tmp_path / "bag", kept))
    assert summary["reproduced"] is not False and words in str(summary["warnings"])


def test_a_scan_that_was_altered_afterwards_is_not_reproduced(recording, tmp_path):
    entries = read_entries(recording)
    for topic, _, content in entries:
        if topic == "/scan":
            content.ranges = content.ranges + np.float32(0.2)
    assert summary_of(write_bag(tmp_path / "bag", entries))["reproduced"] is False
