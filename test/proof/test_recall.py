"""What a stored verdict belongs to."""

from places import ROOT

from drbcbf_ros.assembly.build import build_filter
from drbcbf_ros.parameters.config import load_config
from drbcbf_ros.proof import ledger
from drbcbf_ros.proof.recall import recall, remember
from drbcbf_ros.proof.report import PROVED, UNKNOWN, Report, Verdict


def test_every_source_that_a_proof_rests_on_is_in_the_code_version():
    hashed = ledger.sources_in(*ledger.PROVING)
    for name in ("proof/search.py", "tubes/velocity/tube.py", "core/verified/verify.c", "core/verified/tube.h"):
        assert (ROOT / "drbcbf_ros" / name).read_bytes() in hashed


def test_the_node_finds_a_verdict_that_took_more_effort(monkeypatch, tmp_path):
    safety = build_filter(load_config("double_integrator"))
    monkeypatch.setenv("DRBCBF_CACHE", str(tmp_path / "cache"))
    assert recall(safety, None) is None
    for effort, verdict, known in ((1.0, UNKNOWN, UNKNOWN), (10.0, PROVED, PROVED), (0.1, UNKNOWN, PROVED)):
        remember(safety, effort, Report.on(safety, [Verdict("name", "claim", verdict)]))
        assert (recall(safety, effort).standing, recall(safety, None).standing) == (verdict, known)
