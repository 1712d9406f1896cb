from contextlib import ExitStack

import pytest
from ros_harness import ros_world

from drbcbf_ros.bringup import isolation
from drbcbf_ros.bringup.isolation import PROFILE, in_use, local_environment, private_domain
from drbcbf_ros.core.errors import DrbcbfError


def test_runs_side_by_side_get_different_domains_and_never_the_default():
    with ExitStack() as stack:
        domains = [stack.enter_context(private_domain()) for _ in range(20)]
    assert len(set(domains)) == 20
    assert 0 not in domains


def test_a_reserved_domain_is_not_handed_out_again(monkeypatch):
    with private_domain() as taken:
        monkeypatch.setattr(isolation, "DOMAINS", [taken])
        with pytest.raises(DrbcbfError, match="in use"), private_domain():
            pass


def test_the_callers_domain_is_not_handed_out(monkeypatch):
    with private_domain() as free:
        monkeypatch.setattr(isolation, "DOMAINS", [free])
    monkeypatch.setenv("ROS_DOMAIN_ID", str(free))
    with pytest.raises(DrbcbfError, match="in use"), private_domain():
        pass


def test_a_domain_with_a_real_node_in_it_counts_as_in_use(tmp_path):
    with private_domain() as empty, ros_world(tmp_path) as world:
        assert in_use(int(world.environment["ROS_DOMAIN_ID"]))
        assert not in_use(empty)


def test_settings_that_reach_other_machines_are_dropped():
    robot = {
        "PATH": "/bin",
        "ROS_DOMAIN_ID": "0",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_STATIC_PEERS": "robot",
        "ROS_DISCOVERY_SERVER": "robot:11811",
        "ROS_LOCALHOST_ONLY": "0",
        "CYCLONEDDS_URI": "robot.xml",
        "FASTRTPS_DEFAULT_PROFILES_FILE": "robot.xml",
        "FASTDDS_DEFAULT_PROFILES_FILE": "robot.xml",
    }
    local = {"PATH": "/bin", "ROS_DOMAIN_ID": "7", "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    assert local_environment(7, robot) == local | {"FASTDDS_DEFAULT_PROFILES_FILE": str(PROFILE)}


def test_fast_dds_2_gets_the_profile_under_the_name_that_it_knows(tmp_path):
    (tmp_path / "share/fastrtps/cmake").mkdir(parents=True)
    environment = local_environment(7, {"AMENT_PREFIX_PATH": str(tmp_path)})
    assert [name for name in environment if "PROFILES" in name] == ["FASTRTPS_DEFAULT_PROFILES_FILE"]


def test_humble_gets_the_setting_that_it_knows():
    assert local_environment(7, {"ROS_DISTRO": "humble"})["ROS_LOCALHOST_ONLY"] == "1"


@pytest.mark.parametrize(
    ("asked", "installed", "used"),
    [
        ("rmw_zenoh_cpp", ["rmw_zenoh_cpp", "rmw_cyclonedds_cpp", "rmw_fastrtps_cpp"], "rmw_fastrtps_cpp"),
        ("rmw_zenoh_cpp", ["rmw_zenoh_cpp", "rmw_cyclonedds_cpp"], "rmw_cyclonedds_cpp"),
        ("rmw_of_tomorrow", [], "rmw_fastrtps_cpp"),
        ("", ["rmw_zenoh_cpp"], "rmw_fastrtps_cpp"),
        ("rmw_cyclonedds_cpp", ["rmw_zenoh_cpp", "rmw_cyclonedds_cpp", "rmw_fastrtps_cpp"], "rmw_cyclonedds_cpp"),
        ("", ["rmw_cyclonedds_cpp"], ""),
    ],
)
def test_no_middleware_is_used_that_ignores_the_discovery_range(tmp_path, asked, installed, used):
    (index := tmp_path / "share/ament_index/resource_index/rmw_typesupport").mkdir(parents=True)
    for name in [*installed, "rmw_implementation"]:  # which only loads one of the others
        (index / name).touch()
    base = {"RMW_IMPLEMENTATION": asked, "AMENT_PREFIX_PATH": f"/nowhere:{tmp_path}"}
    assert local_environment(7, base)["RMW_IMPLEMENTATION"] == used
