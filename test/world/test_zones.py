"""Maps and polygons, and the tube's bound among cells."""

import math

import numpy as np
import pytest
from PIL import Image
from seeing import AHEAD, AT_REST, FOOTPRINT, Drive, advance, holonomic, toward, with_sources

from drbcbf_ros.api import ConfigError, Mode
from drbcbf_ros.simulation.laser import Surroundings
from drbcbf_ros.world.map_files import read_map
from drbcbf_ros.world.sources import placed

ELL = np.array([[-1.0, -1.0], [4.0, -1.0], [4.0, 4.0], [2.0, 4.0], [2.0, 1.0], [-1.0, 1.0]])
SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


def sides_of(corners):
    return np.c_[corners, np.roll(corners, -1, axis=0)]


@pytest.mark.parametrize("seed", range(30))
def test_no_motion_within_the_bounds_comes_nearer_to_a_cell_than_the_margin_says(seed):
    random, sources = np.random.default_rng(seed), {"scan": {"kind": "none"}, "floor": {"kind": "map"}}
    safety = holonomic(sources=sources) if seed % 3 == 0 else with_sources(floor={"kind": "map"})
    size, inputs, origin = random.choice([0.02, 0.05, 0.3]), len(safety.input_names), (-7e5, 3e5, random.uniform(-3, 3))
    cells = np.zeros((round(6 / size),) * 2, np.int8)
    cells.flat[random.integers(cells.size, size=25)] = 100
    safety.observe_map(cells, resolution=size, pose=origin)
    squares = (placed((SQUARE + cell[::-1]) * size, origin) for cell in np.argwhere(cells))
    world, spares = Surroundings(walls=np.vstack([sides_of(square) for square in squares])), []
    errors, top = np.r_[0.005, 0.005, 0.003, np.full(inputs, 0.01)], safety.plant.input_set.upper
    while len(spares) < 4:
        speeds = top * random.uniform(-1, 1, inputs) * random.random()
        sample = np.r_[placed(random.uniform(2, 4, 2), origin), random.uniform(-3, 3), speeds]
        if not 0 <= (margin := safety.backup(sample).margin) < 0.2:
            continue
        least = math.inf
        for _ in range(4):
            state = sample + errors * random.choice([-1, 1], len(errors))
            lag, slip = random.choice([0.1, 0.2], inputs), 0.05 * np.exp(1j * random.uniform(0, 7))
            for _ in range(50):
                least, state = min(least, world.clearance(state, FOOTPRINT)), advance(state, 0 * top, lag, slip, 0.025)
        spares.append(least - margin)
    assert 0 <= min(spares) < 0.06


def test_it_stays_in_a_fence_that_is_not_convex_and_gets_round_its_corner():
    drive = Drive(with_sources(fence={"kind": "keep_in", "points": ELL.ravel()}), walls=sides_of(ELL), fan=None)
    assert drive.go([2.0, 0.0], 4).clearance < 0.02 and drive.results[-1].active[0].name == "sources.fence"
    drive.go([-1.0, 0.0], 0.8).go(toward(3.0, 9.0, 2.0), 5)
    assert drive.state[1] > 3.5 and drive.least > 0


def test_a_live_polygon_is_awaited_obeyed_moved_and_lifted():
    safety, zone = with_sources(zone={"kind": "keep_out"}), SQUARE * (1, 8) + (1.5, -4)
    assert safety.step(AT_REST, AHEAD).reason == "source 'zone' has sent nothing yet"
    safety.observe_polygon(zone)
    drive = Drive(safety, fan=None)
    assert 1.22 < drive.go(AHEAD, 3).state[0] < 1.246
    safety._sight.place("zone", (1.0, 0.0, 0.0))
    assert 2.22 < drive.go(AHEAD, 3).state[0] < 2.246
    safety.observe_polygon([])
    assert drive.go(AHEAD, 0.1).results[-1].mode is Mode.PASS


@pytest.mark.parametrize("kind", ["keep_out", "map"])
@pytest.mark.parametrize("edge", [0.2, -0.5])
def test_from_inside_what_is_forbidden_it_may_only_leave(kind, edge):
    safety = with_sources(zone={"kind": kind, **({"blank_is_free": True} if kind == "map" else {})})
    if kind == "map":
        safety.observe_map(np.full((160, 160), 100), resolution=0.05, pose=(edge, -4.0, 0.0))
    else:
        safety.observe_polygon(8 * SQUARE, pose=(edge, -4.0, 0.0))
    drive = Drive(safety, fan=None)
    assert drive.go(AHEAD, 1).state[0] < 0.012  # the reserve, and twice the error of the position
    assert drive.go([-0.5, 0.0], 4).state[0] < -1.0 and drive.results[-1].mode is Mode.PASS


def test_a_polygon_of_ten_thousand_corners_holds_it():
    angles = np.arange(10_000) * math.tau / 10_000
    safety = with_sources(fence={"kind": "keep_in"})
    safety.observe_polygon((30 + 0.3 * np.cos(40 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)])
    drive = Drive(safety, start=(29.0, 0.0, 0.0), fan=None).go(AHEAD, 2.5)
    assert 0 < safety._sight.clearances(tuple(drive.state[:3]))["sources.fence"] < 0.03


@pytest.mark.parametrize(("blank_is_free", "stop"), [(False, 1.0), (True, 2.0)])
def test_a_maps_unknown_cells_block_unless_the_user_says_otherwise(blank_is_free, stop):
    safety, cells = with_sources(floor={"kind": "map", "blank_is_free": blank_is_free}), np.zeros((200, 80), int)
    cells[:, 30], cells[:, 40], cells[:, 60] = 49, -1, 50
    safety.observe_map(cells, resolution=0.05, pose=(-1.0, -5.0, 0.0))
    assert 0 < stop - 0.254 - Drive(safety, fan=None).go(AHEAD, 4).state[0] < 0.05


def test_a_map_ends_at_its_edge_and_expires_with_its_timeout():
    safety = with_sources(floor={"kind": "map", "timeout": 4.0})
    safety.observe_map(np.zeros((128, 64)), resolution=0.05, pose=(-1.0, -3.2, 0.0), time=0.0)
    drive = Drive(safety, fan=None)
    assert 0 < 2.2 - 0.254 - drive.go(AHEAD, 3.9).state[0] < 0.05
    assert "'floor' is 4.0" in drive.go([-1.0, 0.0], 0.2).results[-1].reason


def save_map(folder, pixels, name="map.pgm", **entries):
    Image.fromarray(np.array(pixels, np.uint8)).save(folder / name)
    entries = {"image": name, "resolution": 0.05, "origin": [-1, -1, 0], "negate": 0} | entries
    entries = {"occupied_thresh": 0.65, "free_thresh": 0.25} | entries
    (folder / "map.yaml").write_text("".join(f"{key}: {value}\n" for key, value in entries.items() if value != ""))
    return folder / "map.yaml"


@pytest.mark.parametrize(
    ("entries", "top_row"),
    [({}, [100, -1, -1, 0]), ({"name": "map.png"}, [100, -1, -1, 0]), ({"negate": 1}, [0, -1, 100, 100]),
     ({"mode": "scale"}, [100, 89, 0, 0]), ({"mode": "raw"}, [0, 100, -1, -1])],
)  # fmt: skip
def test_a_map_file_reads_as_map_server_reads_it(tmp_path, entries, top_row):
    cells, resolution, origin = read_map(save_map(tmp_path, [[0, 100, 205, 254], [50] * 4], **entries))
    assert cells[1].tolist() == top_row and (resolution, origin) == (0.05, (-1, -1, 0))


def test_a_map_file_is_found_beside_its_config_and_stops_the_robot(tmp_path):
    from drbcbf_ros.api import load_filter
    from drbcbf_ros.parameters.config import config_path

    pixels = np.full((40, 80), 254)
    pixels[:, 50] = 0
    save_map(tmp_path, pixels)
    text = config_path("lidar_robot").read_text()
    (tmp_path / "robot.yaml").write_text(
        text.replace("sources:\n", "sources:\n      floor: {kind: map, file: map.yaml}\n")
    )
    assert 0 < 1.5 - 0.254 - Drive(load_filter(tmp_path / "robot.yaml")).go(AHEAD, 3).state[0] < 0.05


@pytest.mark.parametrize(
    ("entries", "words"),
    [({"image": "gone.pgm"}, "cannot be read"), ({"image": "map.yaml"}, "cannot be read"),
     ({"origin": "[1, 2]"}, "origin"),
     ({"resolution": ""}, "'resolution' is missing"), ({"resolution": "0,05"}, "decimal points"),
     ({"resolution": 1e-9}, "resolution must be"), ({"mode": "best"}, "'mode'"), ({"free_thresh": 0.9}, "free_thresh"),
     ({"origin": "[1, 2"}, "not a map")],
)  # fmt: skip
def test_a_bad_map_file_is_named_with_its_fault(tmp_path, entries, words):
    with pytest.raises(ConfigError, match=f"sources.floor.*{words}"):
        with_sources(floor={"kind": "map", "file": save_map(tmp_path, [[0]], **entries)})


def test_a_map_file_in_a_code_page_is_named_as_that(tmp_path):
    path = save_map(tmp_path, [[0]])
    path.write_bytes("# Büro\n".encode("cp1252") + path.read_bytes())
    with pytest.raises(ConfigError, match="not UTF-8 text, at byte 3"):
        with_sources(floor={"kind": "map", "file": path})


def test_a_map_file_that_claims_too_many_cells_is_refused_unread(tmp_path):
    path = save_map(tmp_path, [[0]])
    (tmp_path / "map.pgm").write_bytes(b"P5 11000 11000 255 ")
    with pytest.raises(ConfigError, match="limit is 100,000,000"):
        with_sources(floor={"kind": "map", "file": path})
