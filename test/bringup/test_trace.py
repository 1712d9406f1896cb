from drbcbf_ros.bringup.trace import Sample, TraceReader, fallbacks_of, run_of


def sample(time, safety, lowest):
    return Sample(time, [time, 0.0], [1.0], [0.5], 1, safety, lowest, 0.0, "compiled")


def test_a_trace_is_read_whole_wherever_a_write_is_cut(tmp_path):
    samples = [sample(0.0, 1.0, 1.0), sample(0.1, 0.5, 0.4)]
    path = tmp_path / "trace"
    reader = TraceReader(path)
    reader.update()
    with path.open("w") as file:
        for character in "".join(one.line() for one in samples):
            print(character, end="", file=file, flush=True)
            reader.update()
    assert reader.samples == samples


def test_a_violation_between_samples_makes_the_run_unsafe():
    summary = run_of([sample(0.0, 1.0, 1.0), sample(0.1, 0.5, -0.01)]).summary()
    assert (summary["safe"], summary["min_h"], summary["unsafe_ticks"]) == (False, -0.01, 0)


def test_only_refusals_are_counted_by_reason():
    told = [(0, "safe"), (1, "changed"), (2, "late"), (3, "no state"), (2, "late")]
    samples = [sample(0.0, 1.0, 1.0)._replace(mode=mode, reason=reason) for mode, reason in told]
    assert fallbacks_of(samples) == {"late": 2, "no state": 1}
