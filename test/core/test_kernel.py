import shutil
from pathlib import Path

import numpy as np
import pytest
from places import GATED_CRAFT, GATED_ROBOT
from plants import Slider, Swing, filter_of

from drbcbf_ros.api import load_filter
from drbcbf_ros.cache import native, store

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
SOURCE = '__attribute__((visibility("default"))) int answer(void) { return 42; }'


@pytest.mark.parametrize("name", ["spacecraft", GATED_CRAFT, "double_integrator", GATED_ROBOT, "swing"])
def test_the_compiled_and_the_interpreted_kernel_agree(name, monkeypatch):
    def build():
        return filter_of(Swing) if name == "swing" else load_filter(name)

    compiled = build()
    monkeypatch.setenv("CC", "no-such-compiler")
    interpreted, plant, random = build(), compiled.plant, np.random.default_rng(0)
    assert (compiled.compiled, interpreted.compiled) == (True, False)
    modes = set()
    for _ in range(400):
        state = 0.7 * random.uniform(plant.domain.lower, plant.domain.upper)
        primary = 1.2 * random.uniform(plant.input_set.lower, plant.input_set.upper)
        ours, theirs = compiled.step(state, primary), interpreted.step(state, primary)
        np.testing.assert_allclose(compiled._kernel.rows, interpreted._kernel.rows, rtol=1e-12, atol=1e-12)
        np.testing.assert_allclose(ours.command, theirs.command, rtol=0, atol=1e-8)
        assert (ours.mode, ours.in_invariant_set) == (theirs.mode, theirs.in_invariant_set)
        modes.add(ours.mode)
    assert len(modes) == 3


def test_the_sensitivity_is_the_closed_loop_one():
    safety, state, gain = load_filter("spacecraft", margin="lipschitz"), np.array([0.3, -0.2, 0.4]), 0.2683281572999748
    safety.step(state, [0, 0, 0])
    decay = np.exp(-gain * np.linspace(0, 1.75, 36))[:, None]
    np.testing.assert_allclose(safety._kernel.rows[:36, :3], -2 * decay**2 * state / [12, 12, 5], atol=1e-9)
    np.testing.assert_allclose(safety.tube_at(state)[1], decay * state, atol=1e-9)


def test_new_values_and_horizons_need_no_new_kernel():
    sources = {
        load_filter("spacecraft", **changes)._kernel._source()
        for changes in ({}, {"horizon": 0.5}, {"disturbance_bound": 0}, {"plant": {"max_rate": 2, "max_torque": 3}})
    }
    assert len(sources) == 1


def test_a_library_is_compiled_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    counter = tmp_path / "counting-cc"
    counter.write_text(f'#!/bin/sh\necho >> "{tmp_path}/calls"\nexec cc "$@"\n')
    counter.chmod(0o755)
    monkeypatch.setenv("CC", str(counter))
    monkeypatch.setenv("DRBCBF_CACHE", str(tmp_path / "cache"))
    assert [native.load_library(SOURCE).answer() for _ in range(2)] == [42, 42]
    assert (tmp_path / "calls").read_text() == "\n"
    (stored,) = (tmp_path / "cache").iterdir()
    damaged = stored.read_bytes()[:500]
    stored.unlink()  # it is mapped into this process
    stored.write_bytes(damaged)
    assert native.load_library(SOURCE).answer() == 42
    assert (tmp_path / "calls").read_text() == "\n\n"


@pytest.mark.parametrize(("compiler", "kernels"), [("cc", 1), ("cc -march=native", 2)])
def test_machines_share_a_kernel_unless_it_is_tuned_to_one(compiler, kernels, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("DRBCBF_CACHE", str(tmp_path / "cache"))
    for host in ("one", "other"):
        monkeypatch.setattr(native.platform, "node", lambda host=host: host)
        assert native.load_library(SOURCE).answer() == 42
    assert len(list((tmp_path / "cache").iterdir())) == kernels


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    tmp_path.chmod(0o777)
    monkeypatch.setenv("DRBCBF_CACHE", str(tmp_path))
    assert store.cache_folder() is None
    assert native.load_library(SOURCE).answer() == 42
    assert not list(tmp_path.iterdir())


def test_a_compiler_that_fails_leaves_the_interpreter_and_a_warning(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("CC", "false")
    monkeypatch.setenv("DRBCBF_CACHE", str(Path(tmp_path, "cache")))
    safety = filter_of(Slider)
    assert not safety.compiled
    assert "interpreted" in caplog.text
    assert safety.step([0], [0.5]).command.tolist() == [0.5]
