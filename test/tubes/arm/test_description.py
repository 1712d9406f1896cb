"""Reading a URDF, its meshes and an SRDF."""

import itertools
import logging
import struct

import numpy as np
import pytest
from arms import Tree, arm, ball, joint, link, robot, shape, words
from scipy.spatial.transform import Rotation

from drbcbf_ros.api import ConfigError, DrbcbfError, load_filter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.runtime.topics import topics_of
from drbcbf_ros.urdf.meshes import read_corners
from drbcbf_ros.urdf.reader import read_urdf
from drbcbf_ros.urdf.shapes import Shape
from drbcbf_ros.urdf.spheres import cover, encloses, polytope

BASE, ROD = link("base"), link("rod", ball(0.05, (0.5, 0, 0)))
HINGE = joint("hinge", "base", "rod")
BOX = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
WEDGE = np.array([[0, 0, 0], [0.25, 0, 0], [0, 0.125, 0], [0, 0, 0.0625]])


def outside_by(points, spheres):
    return (np.linalg.norm(points[:, None] - spheres[:, :3], axis=2) - spheres[:, 3]).min(axis=1).max()


def mixes(corners, random, count=4000):
    """Points of the hull: on edges and faces, and inside."""
    picked = corners[random.integers(len(corners), size=(count, 4))]
    return np.vstack([corners, np.einsum("ij,ijk->ik", random.dirichlet([0.3] * 4, count), picked)])


@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_joint_moves_its_links_as_the_urdf_says(seed):
    random = np.random.default_rng(seed)
    tree, box, post = Tree(random), np.array([-1, -1, -1, 1, 1, 1.5]), np.array([0.1, 0.2, 0.3])
    safety = arm(tree.urdf, workspace=box, obstacles=[*post, 0.1], padding=0.01)
    assert safety.input_names == ("j0", "j1", "j2", "j4")
    for q in random.uniform(-0.3, 0.3, (5, 4)) * [9, 9, 1, 30]:
        centres, state = tree.centres(q), [*q, 0, 0, 0, 0]
        h = dict(zip(safety.constraint_names, safety.plant.safety(state), strict=True))
        assert h["workspace.zmax"] == pytest.approx(1.5 - centres[1:, :, 2].max() - 0.04)
        assert h["obstacle_0"] == pytest.approx(np.linalg.norm(centres[1:] - post, axis=2).min() - 0.14)
        assert h["l5 | l6"] == pytest.approx(np.linalg.norm(centres[5][:, None] - centres[6], axis=2).min() - 0.06)
        assert safety.backup(state).safety == pytest.approx(min(h.values()), abs=1e-9)


def test_a_joint_keeps_the_limits_of_its_mimics():
    follower = joint("twin", "rod", "tip", ends=(-1, 2), more='<mimic joint="hinge" multiplier="-4" offset="1"/>')
    plant = arm(robot(BASE, ROD, link("tip"), HINGE, follower)).plant
    assert plant.limits.tolist() == [[-0.25, -0.5], [0.5, 0.5]]


@pytest.mark.parametrize(
    "corners",
    [BOX * [0.1, 0.15, 0.4], BOX * [0.3, 0.2, 0.0], WEDGE, np.random.default_rng(0).normal(size=(3000, 3)) * 0.02],
    ids=["box", "flat", "wedge", "cloud"],
)
def test_spheres_hold_the_whole_solid_and_little_more(corners):
    random = np.random.default_rng(1)
    corners = corners @ Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix() + [1.0, 2.0, 3.0]
    spheres, bulge = cover(Shape(corners), 0.008, 200)
    assert outside_by(mixes(corners, random), spheres) <= 0
    ways = Rotation.from_rotvec(random.normal(size=(300, 3))).apply([0.0, 0.0, 1.0])
    beyond = (ways @ spheres[:, :3].T + spheres[:, 3]).max(axis=1) - (ways @ corners.T).max(axis=1)
    assert len(spheres) <= 200 and max(bulge, beyond.max()) < 0.016


def test_the_check_finds_a_gap_at_a_corner_and_one_inside():
    faces = polytope(Shape(BOX), 1e-3)
    assert encloses(np.array([[0, 0, 0, 0.867]]), faces) and not encloses(np.array([[0, 0, 0, 0.865]]), faces)
    hollow = np.column_stack([BOX, np.full(8, 0.8)])  # they hold every face, and miss the middle
    assert not encloses(hollow, faces) and encloses(np.vstack([hollow, [0, 0, 0, 0.2]]), faces)


@pytest.mark.parametrize("caps", [0, 1, 2])
def test_a_cylinder_is_enclosed_with_or_without_caps(caps):
    tube = shape('<cylinder radius="0.05" length="0.3"/>', (0.2, 0, 0), (0, np.pi / 2, 0))
    rod = link("rod", tube, *(ball(0.05, (x, 0, 0)) for x in (0.05, 0.35)[:caps]))
    (part,), random = arm(robot(BASE, rod, HINGE)).plant.linkage.parts, np.random.default_rng(0)
    along, around = np.clip(random.uniform(0, 0.4, 5000), 0.05, 0.35), random.uniform(0, 7, 5000)
    assert outside_by(np.column_stack([along, 0.05 * np.cos(around), 0.05 * np.sin(around)]), part.spheres) <= 0
    assert (part.spheres[:, 0] + part.spheres[:, 3]).max() < (0.403 if caps == 2 else 0.36)


def mesh_files():
    triangles = WEDGE[list(itertools.combinations(range(4), 3))]
    facets = "".join(
        "facet\nouter loop\n" + "".join(f" vertex {words(v)}\n" for v in t) + "endloop\n" for t in triangles
    )
    binary = b"".join(struct.pack("<12fH", 0, 0, 0, *triangle.ravel(), 0) for triangle in triangles)
    stored = (WEDGE * 100 - [0, 0, 50]) @ Rotation.from_euler("z", 90, degrees=True).as_matrix()
    collada = f"""<COLLADA xmlns="urn:collada"><asset><unit meter="0.01"/></asset><library_geometries><geometry id="g">
      <mesh><source id="s"><float_array>{words(stored)}</float_array></source>
      <vertices><input semantic="POSITION" source="#s"/></vertices></mesh></geometry></library_geometries>
      <library_visual_scenes><visual_scene><node><translate>0 0 50</translate><node><rotate>0 0 1 90</rotate>
      <instance_geometry url="#g"/></node></node></visual_scene></library_visual_scenes></COLLADA>"""
    return {
        "text.stl": f"solid w\n{facets}endsolid w\n".encode(),
        "binary.STL": b"solid".ljust(80) + struct.pack("<I", 4) + binary,
        "w.obj": ("vn 9 9 9\r\n" + "".join(f"v {words(v)} 1 1 1\r\n" for v in WEDGE) + "f 1 2 3\r\n").encode(),
        "w.dae": collada.encode(),
    }


@pytest.mark.parametrize(("name", "data"), mesh_files().items(), ids=list(mesh_files()))
def test_meshes_are_found_in_their_package_scaled_and_enclosed(tmp_path, name, data):
    for folder in ("urdf", "meshes"):
        (tmp_path / "maker" / folder).mkdir(parents=True)
    mesh, urdf = tmp_path / "maker" / "meshes" / name, tmp_path / "maker" / "urdf" / "arm.urdf"
    mesh.write_bytes(data)
    assert np.unique(read_corners(mesh).round(9) + 0.0, axis=0).tolist() == sorted(WEDGE.tolist())
    geometry = f'<mesh filename="package://maker/meshes/{name}" scale="2 -1 1"/>'
    urdf.write_text(robot(BASE, link("rod", shape(geometry, (0, 0, 1))), HINGE))
    (part,) = arm(urdf, spheres_per_shape=20, sphere_tolerance=0.02).plant.linkage.parts
    assert outside_by(mixes(WEDGE * [2, -1, 1] + [0, 0, 1], np.random.default_rng(0)), part.spheres) <= 0
    mesh.write_bytes(data[: len(data) // 3])
    with pytest.raises(ConfigError, match=f"link 'rod'.*{name}"):
        arm(urdf)


def test_a_joint_that_is_not_listed_may_be_anywhere_unless_it_is_held():
    finger = joint("finger", "rod", "tip", xyz=(0.5, 0, 0), axis=(0, 1, 0), ends=(-1, 0))
    urdf, box = robot(BASE, ROD, link("tip", ball(0.02, (0.2, 0, 0))), HINGE, finger), [-9, -9, -9, 9, 9, 1]

    def headroom(**held):
        safety = arm(urdf, joints=["hinge"], workspace=box, obstacles=[0.5, 0, 1, 0], **held)
        return safety.plant.safety([0, 0])[safety.constraint_names.index("obstacle_0")]

    nearest = np.hypot(0.2 * np.cos(1), 1 - 0.2 * np.sin(1)) - 0.02
    assert nearest - 0.012 < headroom() <= nearest
    assert headroom(held_joints=["finger"], held_positions=[-1.0]) == pytest.approx(nearest)
    assert headroom(held_joints=["finger"], held_positions=[0.0]) == pytest.approx(0.95)


def test_pairs_that_always_touch_or_that_an_srdf_lists_are_left_out():
    everything = set(load_filter("arm").constraint_names)
    assert {"base | tool", "upper_arm | wrist"} <= everything and "upper_arm | forearm" not in everything
    srdf = '<robot name="demo_arm"><disable_collisions link1="tool" link2="base" reason="Never"/></robot>'
    assert everything - set(load_filter("arm", plant={"srdf": srdf}).constraint_names) == {"base | tool"}
    with pytest.raises(ConfigError, match="another robot"):
        arm(robot(BASE, ROD, HINGE), srdf=srdf)


def test_a_link_with_no_collision_geometry_is_named(caplog):
    with caplog.at_level(logging.WARNING):
        arm(robot(BASE, ROD, link("camera", "<visual/>"), HINGE, joint("mount", "rod", "camera", "fixed")))
    assert "camera" in caplog.text


def test_sizes_and_field_maps_follow_from_the_joints():
    urdf = robot(BASE, ROD, link("tip"), HINGE, joint("slide", "rod", "tip", "prismatic"))
    overrides = {"robot_description": urdf, "plant.joints": ["slide", "hinge"], "output.type": "JointState"}
    safety = load_filter("arm", **overrides)
    topics = topics_of(load_config("arm", overrides), safety.plant)
    assert safety.state_names == ("slide/position", "hinge/position", "slide/velocity", "hinge/velocity")
    assert safety._settings.state_errors == (0.001, 0.001, 0.02, 0.02)
    assert [(p.field, p.key) for (p,) in topics.states[0].fields.paths][1:3] == [
        ("position", "hinge"),
        ("velocity", "slide"),
    ]
    assert [p.key for (p,) in topics.safe.fields.paths] == ["slide", "hinge"]


def test_another_model_may_still_have_a_number_called_joints():
    assert load_config("spacecraft", {"plant.joints": 3})["plant.joints"] == 3.0


LAUGHS = '<!DOCTYPE r [<!ENTITY a "ha">' + "".join(
    f'<!ENTITY {"a" * (n + 1)} "{("&" + "a" * n + ";") * 9}">' for n in range(1, 12)
)
TIP, LOOP = link("tip"), '<mimic joint="{}"/>'.format


@pytest.mark.parametrize(
    ("urdf", "plant", "words"),
    [
        (robot(BASE, ROD, joint("hinge", "base", "rod", "floating")), {}, "joint 'hinge'.*floating"),
        (robot(BASE, ROD, joint("hinge", "base", "rod", ends=None)), {}, "joint 'hinge'.*no <limit>"),
        (robot(BASE, ROD, joint("hinge", "base", "rod", "continuous", ends=None)), {}, "'hinge'.*max_speeds"),
        (robot(BASE, ROD, joint("hinge", "base", "rod", ends=(1, -1))), {}, "joint 'hinge'.*above"),
        (robot(BASE, ROD, joint("hinge", "base", "rod", ends=(0, 0))), {}, "joint 'hinge'.*no room"),
        (robot(BASE, ROD, joint("hinge", "base", "rod", ends=("nan", 1))), {}, "joint 'hinge'.*finite"),
        (robot(BASE, ROD, joint("hinge", "base", "rod", axis=(0, 0, 0))), {}, "joint 'hinge'.*axis"),
        (robot(BASE, ROD, joint("hinge", "base", "rood")), {}, "joint 'hinge'.*'rood'"),
        (robot(BASE, ROD, TIP, HINGE), {}, "link 'tip'"),
        (robot(BASE, ROD, ROD, HINGE), {}, "two links named 'rod'"),
        (robot(BASE, ROD, HINGE, joint("back", "rod", "base")), {}, "loop"),
        (robot(BASE, ROD, HINGE, joint("again", "base", "rod")), {}, "link 'rod'.*both"),
        (robot(BASE, ROD, TIP, HINGE, joint("b", "rod", "tip", more=LOOP("c"))), {}, "joint 'b'.*'c'"),
        (robot(BASE, ROD, TIP, HINGE, joint("b", "rod", "tip", more=LOOP("b"))), {}, "joint 'b'.*circle"),
        (robot(BASE, ROD, TIP, HINGE, joint("b", "rod", "tip", more=LOOP("hinge"))), {"joints": ["b"]}, "'b'.*mimics"),
        (robot(BASE, ROD, TIP, HINGE, joint("b", "rod", "tip")), {"joints": ["b"]}, "'hinge' carries 'b'"),
        (robot(BASE, ROD, HINGE), {"joints": ["hige"]}, "'hige'.*choose from hinge"),
        (robot(BASE, ROD, HINGE), {"joints": ["hinge", "hinge"]}, "twice"),
        (robot(BASE, link("rod", ball(-1)), HINGE), {}, "link 'rod'.*radius"),
        (robot(BASE, link("rod", shape("<cone/>")), HINGE), {}, "link 'rod'.*cone"),
        (
            robot(BASE, link("rod", shape('<mesh filename="package://nowhere/a.stl"/>')), HINGE),
            {},
            "'rod'.*ROS_PACKAGE",
        ),
        (robot(BASE, link("rod"), HINGE), {"obstacles": [1, 0, 0, 1]}, "link 'rod' has no <collision>"),
        (robot(BASE, ROD, HINGE, "<xacro:include/>"), {}, "xacro"),
        (robot(BASE, ROD, HINGE)[:-3], {}, "not XML"),
        (LAUGHS + f']><robot name="&{"a" * 12};"/>', {}, "entities"),
        (robot(" " * 5_000_000), {}, "limit of 4 MiB"),
        (robot(*(link(n) for n in range(600))), {}, "limit of 500"),
        ("missing.urdf", {}, "missing.urdf: no such file"),
        ("robot_description", {}, "running node"),
        (robot(BASE, ROD, HINGE), {"workspace": [0, 0, 0, 1, 1, -1]}, "plant.workspace"),
        (robot(BASE, ROD, HINGE), {"obstacles": [0, 0, 1]}, "plant.obstacles"),
        (robot(BASE, ROD, HINGE), {"lag": [0.05, 0.02]}, "plant.lag"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_what_cannot_be_used_is_refused_by_name(urdf, plant, words):
    with pytest.raises(DrbcbfError, match=words):
        arm(urdf, **plant)


def test_the_kernel_and_the_plant_agree_on_capsules():
    safety, random = load_filter("arm", plant={"obstacles": [0.3, 0.0, 0.4, 0.1]}), np.random.default_rng(0)
    for state in random.uniform(safety.plant.domain.lower, safety.plant.domain.upper, (200, 12)):
        assert safety.backup(state).safety == pytest.approx(safety.plant.safety(state).min(), abs=1e-9)


def test_a_description_in_an_undeclared_code_page_is_named_as_that(tmp_path):
    (path := tmp_path / "arm.urdf").write_bytes(robot("<!-- 90° -->", BASE, ROD, HINGE).encode("cp1252"))
    with pytest.raises(ConfigError, match=r"line 1.*not UTF-8"):
        read_urdf(str(path))
