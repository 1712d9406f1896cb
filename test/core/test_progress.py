import io
import threading

from drbcbf_ros.core.progress import shown_on, working


class Stream(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.terminal, self.heard = terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def flush(self):
        if "the law" in self.getvalue():
            self.heard.set()


def test_long_work_is_named_and_a_terminal_is_left_clean():
    stream = Stream(terminal=True)
    with shown_on(stream, quiet=0.01), working("checking"), working("the law"):
        assert stream.heard.wait(30)
    assert "checking: the law (" in stream.getvalue()
    assert stream.getvalue().endswith("\r\x1b[K")


def test_a_log_gets_plain_lines():
    stream = Stream(terminal=False)
    with shown_on(stream, quiet=0.01), working("the law"):
        assert stream.heard.wait(30)
    assert stream.getvalue().startswith("the law (")
    assert stream.getvalue().endswith(" s)\n")


def test_short_work_and_work_that_nobody_watches_are_silent(capsys):
    stream, threads = Stream(terminal=True), threading.active_count()
    with shown_on(stream, quiet=60), working("the law"):
        pass
    with working("the law"):
        assert threading.active_count() == threads
    assert stream.getvalue() == capsys.readouterr().err == ""
