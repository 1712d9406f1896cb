"""Bags from robots that never ran this filter."""

import math

import pytest
from bag_fixtures import NUMBER, message, read_entries, write_bag, write_ros1_bag
from places import SHARED
from replay_fixtures import EPOCH, SECOND, drbcbf_replay, drive, odometry, refusal_of, summary_of, twist

from drbcbf_ros.bags.offline import blank_message
from drbcbf_ros.bags.writer import BagWriter

ROBOT = ("--config", "ground_robot", "--set", "plant.obstacles=[]", "--set", "plant.radius=0.15")
FENCED = (*ROBOT, "--set", "plant.fence=[-3, -3, 3, -3, 3, 3, -3, 3]")
CROSSING = 7.14  # the first sample with 0.4 t + 0.15 > 3
TURTLEBOT = SHARED / "bags" / "nav2_turtlebot.mcap"


def test_states_alone_are_audited(tmp_path):
    summary = summary_of(write_bag(tmp_path / "bag", drive(8)), *FENCED)
    assert (summary["kind"], summary["modes"], summary["disturbance"]) == ("audit", None, None)
    assert summary["first_violation_time"] == pytest.approx(CROSSING)
    assert summary["violations"][0]["stamp"] == pytest.approx(EPOCH / SECOND + CROSSING, abs=1e-5)
    assert (summary["min_h"], summary["min_h_time"]) == pytest.approx((2.85 - 0.4 * 7.98, 7.98))
    assert 5 < summary["invariant_set"]["first_outside_time"] < CROSSING


@pytest.mark.parametrize("stamped", [False, True])
def test_it_shows_where_the_filter_would_have_stepped_in(tmp_path, stamped):
    entries = drive(7, cmd_vel="/cmd_vel")
    if stamped:
        header = blank_message("std_msgs/msg/Header")
        entries[1::2] = [(a, b, message("geometry_msgs/msg/TwistStamped", header, c)) for a, b, c in entries[1::2]]
    summary = summary_of(write_bag(tmp_path / "bag", entries), *FENCED)
    first = next(entry for entry in summary["interventions"] if entry["mode"] == "FILTERED")
    assert summary["open_loop"] and summary["topics"] == {"state": "/odom", "cmd_primary": "/cmd_vel"}
    assert 3 < first["start"] < 7 and any("fence_1" in name for name in first["constraints"])
    assert summary["disturbance"]["estimate"] < 1e-6  # the path is the model's own


def test_a_gap_is_reported_and_never_counted_as_passing(tmp_path):
    entries = drive(6, cmd_vel="/cmd_vel")
    kept = [entry for entry in entries if entry[0] != "/odom" or not 1 < (entry[1] - EPOCH) / SECOND < 4]
    bag = write_bag(tmp_path / "bag", kept[:-100] + kept[-99::2])
    summary = summary_of(bag, *FENCED)
    gaps = [(gap["start"], gap["end"]) for gap in summary["gaps"]]
    assert gaps == [pytest.approx((1, 4)), pytest.approx((4.98, 5.98), abs=1e-3)]
    assert summary["modes"]["STOP"]["time"] == pytest.approx(3 - 1.3, abs=0.03)
    assert "Nothing is known of 4.00 s, in 2 gaps" in drbcbf_replay(bag, *FENCED)[1]


def test_a_few_messages_lost_at_a_split_are_a_gap_too(tmp_path):
    entries = drive(2)
    summary = summary_of(write_bag(tmp_path / "bag", entries[:50] + entries[54:]), *FENCED)
    assert summary["unobserved_time"] == pytest.approx(0.1)


def test_simulated_stamps_are_preferred_to_wall_log_time(tmp_path):
    entries = [("/odom", EPOCH + i * SECOND // 10, odometry(SECOND + i * SECOND // 50, 0.008 * i)) for i in range(400)]
    bag = write_bag(tmp_path / "bag", entries)
    by_stamp, by_log = summary_of(bag, *FENCED), summary_of(bag, *FENCED, "--time", "log")
    assert (by_stamp["time_base"], by_stamp["first_violation_time"]) == ("stamp", pytest.approx(CROSSING))
    assert (by_log["time_base"], by_log["first_violation_time"]) == ("log", pytest.approx(5 * CROSSING))
    assert "another clock" in by_stamp["time_base_reason"]


def test_zero_stamps_leave_log_time(tmp_path):
    bag = write_bag(tmp_path / "bag", [(topic, time, odometry(0, 0.0)) for topic, time, _ in drive(1)])
    assert summary_of(bag, *FENCED)["time_base"] == "log"
    assert "no stamps" in refusal_of(bag, *FENCED, "--time", "stamp")


def test_looped_playback_and_a_leap_of_years_are_gaps(tmp_path):
    once, leap = drive(3, cmd_vel="/cmd_vel"), EPOCH + 10**8 * SECOND
    entries = [*once, *((topic, time + 3 * SECOND, content) for topic, time, content in once)]
    summary = summary_of(write_bag(tmp_path / "bag", [*entries, ("/odom", leap, odometry(leap, 0.0))]), *FENCED)
    assert [gap["cause"] for gap in summary["gaps"]] == ["the stamps jumped back", "no state"]
    assert summary["states"] == 301 and summary["ticks"] < 1000


def test_bad_states_are_dropped_as_the_node_drops_them(tmp_path):
    entries = drive(1)
    entries[10][2].pose.pose.position.x = math.nan
    bag = write_bag(tmp_path / "bag", entries)
    summary = summary_of(bag, *FENCED)
    assert (summary["states"], summary["dropped"][0]["count"]) == (49, 1)
    assert "nothing to audit" in refusal_of(bag, *FENCED, "--set", "state.fields=[a, b, c, d, e]")


def test_huge_numbers_are_a_violation_and_no_crash(tmp_path):
    entries = drive(1, cmd_vel="/cmd_vel")
    entries[10][2].pose.pose.position.x = entries[20][2].twist.twist.linear.x = entries[31][2].linear.x = 1.7e308
    outputs = ("--html", tmp_path / "report.html", "--csv", tmp_path / "ticks.csv")
    assert summary_of(write_bag(tmp_path / "bag", entries), *FENCED, *outputs)["violation"]


def test_a_state_from_several_topics_is_as_old_as_its_oldest_part(tmp_path):
    entries = [("/wheel/speed", EPOCH + i * SECOND // 50, message(NUMBER, 0.1)) for i in range(200)]
    entries += [("/position", EPOCH + i * SECOND // 50, message(NUMBER, -1.0 + i / 100)) for i in range(100)]
    settings = ["state.type=Float64", "state_topics.speed.type=Float64", "state.fields=[data, 'speed:data']"]
    options = [word for setting in settings for word in ("--set", setting)]
    summary = summary_of(
        write_bag(tmp_path / "bag", entries), "--config", "double_integrator", *options, "--topic", "state=position"
    )
    assert summary["min_h"] == pytest.approx(0.01)
    assert summary["unobserved_time"] == pytest.approx(2)


def test_a_ros1_bag_replays(tmp_path):
    entries = [("/pose", EPOCH + i * SECOND // 50, twist(-1.0 + i / 40)) for i in range(50)]
    options = ("--set", "state.type=Twist", "--set", "state.fields=[linear.x, linear.y]")
    summary = summary_of(write_ros1_bag(tmp_path / "old.bag", entries), "--config", "double_integrator", *options)
    assert summary["first_violation_time"] == pytest.approx(0.82)


def test_an_ambiguous_topic_is_refused_with_the_candidates(tmp_path):
    bag = write_bag(tmp_path / "bag", drive(1, "/odom", "/cmd_vel") + drive(1, "/odom/raw", "/cmd_vel_nav"))
    assert all(text in refusal_of(bag, *FENCED) for text in ("/odom (", "/odom/raw (", "--topic state="))
    chosen = (bag, *FENCED, "--topic", "state=/odom")
    assert "/cmd_vel_nav" in refusal_of(*chosen)
    assert summary_of(*chosen, "--topic", "cmd_primary=/cmd_vel")["kind"] == "what-if"
    assert summary_of(*chosen, "--topic", "cmd_primary=")["kind"] == "audit"
    assert "did you mean '/cmd_vel'" in refusal_of(*chosen, "--topic", "cmd_primary=/cmd_vell")
    assert "did you mean 'cmd_primary'" in refusal_of(*chosen, "--topic", "primary=/cmd_vel")
    assert "Vector3Stamped" in refusal_of(bag, "--config", "spacecraft")


def test_an_empty_bag_is_not_called_safe(tmp_path):
    with BagWriter(tmp_path / "bag") as writer:
        writer.add_topic("/odom", "nav_msgs/msg/Odometry")
    assert "holds no messages" in refusal_of(tmp_path / "bag", *FENCED)


def test_one_robots_topic_selects_the_rest_of_that_robot(tmp_path):
    bag = write_bag(tmp_path / "bag", drive(1, "/a/odom", "/a/cmd_vel") + drive(1, "/b/odom", "/b/cmd_vel"))
    assert summary_of(bag, *FENCED, "--topic", "state=/b/odom")["topics"]["cmd_primary"] == "/b/cmd_vel"


@pytest.mark.skipif(not TURTLEBOT.exists(), reason="the public bags are not here")
def test_a_real_turtlebot_is_clean_inside_a_wide_fence_and_crosses_a_narrow_one():
    assert not summary_of(TURTLEBOT, *ROBOT, "--set", "plant.fence=[-4, -5, 13, -5, 13, 3, -4, 3]")["violation"]
    summary = summary_of(TURTLEBOT, *ROBOT, "--set", "plant.fence=[-4, -5, 10, -5, 10, 3, -4, 3]")
    poses = [content for topic, _, content in read_entries(TURTLEBOT) if topic == "/odom"]
    stamp = next(pose.header.stamp for pose in poses if pose.pose.pose.position.x > 10 - 0.15)
    assert summary["start"] + summary["first_violation_time"] == pytest.approx(stamp.sec + stamp.nanosec / SECOND)
