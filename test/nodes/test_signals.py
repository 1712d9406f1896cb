"""Ctrl-C at the worst moments: in the middle of an import, and inside code that turns it into another error."""

import signal
import subprocess
import sys

import pytest
from places import ROOT

from drbcbf_ros.cli.main import VERBS
from drbcbf_ros.nodes.signals import importing, interruptible

CTRL_C_AT_NUMPY = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == "import" and about[0] == "numpy" and signal.raise_signal(signal.SIGINT))
"""


def interrupted(code):
    done = subprocess.run([sys.executable, "-c", CTRL_C_AT_NUMPY + code], capture_output=True, text=True, timeout=90)
    return done.returncode, done.stderr


@pytest.fixture
def pythons_handler():
    """A shell starts a background job with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("verb", VERBS)
def test_a_verb_that_is_importing_ends_in_silence(verb):
    status = 0 if verb == "filter" else 130  # Ctrl-C is how a node is meant to end
    code = f"from drbcbf_ros.cli.main import main; sys.exit(main([{verb!r}, 'spacecraft']))"
    assert interrupted(code) in {(status, ""), (130, "")}


@pytest.mark.parametrize("node", ["primary", "simulator"])
def test_an_executable_that_is_importing_ends_in_silence(node):
    script = (ROOT / "cmake/executable.py.in").read_text().replace("@module@", f"drbcbf_ros.nodes.{node}")
    assert interrupted(script) == (130, "")


@pytest.mark.usefixtures("pythons_handler")
def test_an_error_that_ctrl_c_caused_is_an_interruption_and_no_other_is():
    with pytest.raises(KeyboardInterrupt), interruptible():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError from None
    with pytest.raises(ImportError), interruptible():
        raise ImportError
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.usefixtures("pythons_handler")
@pytest.mark.parametrize("guard", [importing, interruptible])
def test_ctrl_c_stays_ignored_if_it_was_or_becomes_so(guard):
    with guard():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    with guard():
        assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN
