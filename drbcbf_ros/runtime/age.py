"""The one rule for the age of a message, on any stream, in the node and in replay."""

import math

ANOTHER_CLOCK = 60.0  # [s]; a stream that starts further behind than this is on another clock, and a nearer one is late
DRIFT = 1e-4  # [s/s] that another clock may lose on ours before that counts as age
SKEW_LIMIT = 1.0  # [s]; clocks that differ by more are not merely out of step
_NO_DELAY = 86_400.0  # [s]; a stream that was on our clock has left it only if it leaps back by more than this
_LEAP = 1.0  # [s]; a stamp that gains more than this on its stream is not believed at once
IN_STEP = 0.05  # [s] within which two clocks agree
PROMPT = 0.25  # [s]; a clock that was ahead, and leaps back to within this of ours, has been set right
_JITTER = 1e-3  # [s] between the readings of our two clocks
_SETTLING, _SIMULATED_SETTLING = 0.01, 0.25  # [s/s] at which a lead that clocks in step can have is let go
_WITNESSES = 3  # stamps in a row that show a clock

REPEATED = "its stamp repeats"
OUT_OF_ORDER = "its stamp is earlier than one before it"
UNPROVEN = "its stamp is on another clock, which has not been seen to run"
FUTURE = "its stamp is in the future"
BEFORE_THE_JUMP = "it is stamped before the clock jumped back"


class Age:
    """Dates the messages of one stream. Call ``restart`` when the time that it is given jumps back.

    ``offset`` [s], if stated, is what must be added to a stamp to put it on our clock, and no other is then guessed.
    Otherwise a stream that is ahead of us, or plainly behind, is on another clock: its promptest messages count as
    new, and any growth of its delay as age. Without ``use_stamps``, each message is as old as its receipt.

    time: when the newest sample was taken, or -inf.
    fault: why the last message was no new sample, or "".
    skew: how far the last stamp was behind our clock [s], or None if there was none.
    shift: the part of ``skew`` that is put down to another clock.
    """

    def __init__(self, offset: float | None = None, use_stamps: bool = True) -> None:
        self._offset, self._use_stamps = offset, use_stamps
        self._was_ours, self.shift, self._clock = False, 0.0, 0
        self.restart()

    def restart(self) -> None:
        """Forget all times. Messages from before the jump may still be under way, and will be refused."""
        self._left_behind = self._clock if self._was_ours and abs(self.shift) < PROMPT else -math.inf
        self.time = -math.inf
        self._start()

    def _start(self) -> None:
        self._was_ours &= abs(self.shift) <= _LEAP
        self.fault, self.shift = "", 0.0
        self._stepped = 0.0  # the part of the shift that is from steps of our clock, which the stream's may yet make
        self.skew: float | None = None
        self._newest: int | None = None
        self._last = (0.0, 0, 0.0)  # now, our clock and the skew, at the newest stamp
        self._recent = (math.inf, math.inf)  # the skews of the last two samples
        self._given, self._is_coarse = 0, False
        self._trial: list[tuple[float, int, float]] = []

    def take(self, now: float, stamp: int, clock: int, step: float | None = None) -> float | None:
        """When this message's sample was taken, on the scale of ``now`` [s]; None if it is no new sample.

        ``stamp`` [ns] is 0 if it has none, and ``clock`` [ns] is what we would stamp at ``now``. The answer is never
        after ``now``, and never runs back. It may be long ago: the caller compares it with a timeout. On simulated
        time, ``step`` [s] is by how much ``/clock`` advances at once, and ``clock`` runs on while that stands still.
        """
        if not (stamp and self._use_stamps):
            self.time, self.fault, self.skew = now, "", None
            return now
        if step is not None and self._newest is not None and abs(self._leap_of_ours(now, clock)) > _JITTER:
            self._start()  # /clock has begun or resumed, and what was learnt without it means nothing
        if step:
            stamp = self._refined(stamp, clock, round(step * 1e9))
        self.skew = skew = (clock - stamp) * 1e-9 - (self._offset or 0.0)
        self._clock = clock
        if stamp == self._newest:
            return self._refuse(REPEATED)
        if self._newest is None:
            furthest = math.inf if self._offset is not None else _NO_DELAY if self._was_ours else ANOTHER_CLOCK
            follows_on = -_LEAP <= skew <= furthest
        else:
            self._follow_clocks(now, clock, skew, simulated=step is not None)
            follows_on = stamp > self._newest and skew >= self.shift - _LEAP
        if fault := self._doubt(now, stamp, skew, follows_on):
            return self._refuse(fault)

        # One stamp that is early must not make all later ones look late.
        if (promptest := max(skew, *self._recent)) < self.shift:
            is_ours = promptest <= (ANOTHER_CLOCK if self.shift > ANOTHER_CLOCK else IN_STEP)
            self.shift = min(promptest, 0.0) if is_ours else promptest
        self._was_ours |= abs(self.shift) <= _LEAP
        self._newest, self._last, self._recent = stamp, (now, clock, skew), (self._recent[1], skew)
        self._trial.clear()
        self._left_behind = -math.inf
        time = now - max(skew - self.shift, 0.0)
        if time < self.time - _JITTER:
            return self._refuse(OUT_OF_ORDER)
        self.time, self.fault = max(time, self.time), ""
        return self.time

    def _refuse(self, fault: str) -> float | None:
        self.fault = fault
        return None

    def _refined(self, stamp: int, clock: int, step: int) -> int:
        """A node that reads ``/clock`` gives one stamp to all that it sends within a step. Those are new samples."""
        if stamp == self._given:
            self._is_coarse |= 0 <= clock - stamp < step
        elif abs(stamp - self._given) < step // 2:
            self._is_coarse = False
        self._given = stamp
        return max(stamp, min(clock, stamp + step)) if self._is_coarse else stamp

    def _leap_of_ours(self, now: float, clock: int) -> float:
        """By how much our clock has gained on ``now`` since the last stamp [s]."""
        return (clock - self._last[1]) * 1e-9 - (now - self._last[0])

    def _follow_clocks(self, now: float, clock: int, skew: float, *, simulated: bool) -> None:
        """Allow for drift, and for a step of our clock that the stream's has not made, or not yet."""
        then, _, skew_then = self._last
        lead, settling = (_LEAP, _SIMULATED_SETTLING) if simulated else (IN_STEP, _SETTLING)
        rate = settling if -lead < self.shift < 0.0 else DRIFT
        drift, step = rate * (now - then), self._leap_of_ours(now, clock)
        self.shift = self.shift + drift if self.shift > 0.0 else min(self.shift + drift, 0.0)
        if abs(step) > _LEAP and self._offset is None:
            is_set_right = -IN_STEP <= skew <= PROMPT
            self.shift, self._stepped = (0.0, 0.0) if is_set_right else (self.shift + step, self._stepped + step)
        # The stream's clock has made the step too if its stamps leap that way. A stall alone cannot set them back.
        leap = step - (skew - skew_then)
        if self._stepped and (leap if self._stepped > 0.0 else leap + now - then) / self._stepped > 0.5:
            rest = self.shift - self._stepped
            self.shift, self._stepped = rest if rest > _LEAP else min(rest, 0.0), 0.0
        if simulated and self._was_ours and self.shift < -_LEAP and skew - skew_then > _LEAP and abs(skew) <= PROMPT:
            self.shift = 0.0  # a jump forward has reached /clock later than the stamps
        self._last = now, clock, skew

    def _doubt(self, now: float, stamp: int, skew: float, follows_on: bool) -> str:
        """What speaks against a stamp. One that does not follow on is believed once such stamps run as a clock's.

        So is one that follows on only because our clock has caught up with stamps that were doubted.
        """
        trial, back = self._trial, 0.0 if self._newest is None else (self._newest - stamp) * 1e-9
        is_from_before = skew < -PROMPT and (self._clock - self._left_behind) * 1e-9 - skew <= _LEAP
        was_doubted = bool(trial) and (self._newest or -math.inf) < trial[-1][1] <= stamp + _LEAP * 1e9
        if follows_on and not (was_doubted or is_from_before):
            return ""
        if trial and stamp == trial[-1][1]:
            return REPEATED
        if trial and stamp < trial[-1][1]:
            trial.clear()
        trial.append((now, stamp, skew))
        del trial[:-_WITNESSES]
        if is_from_before or (self._offset is not None and skew < -_LEAP):
            return BEFORE_THE_JUMP if is_from_before else FUTURE
        skews = [entry[2] for entry in trial]
        keeps_pace = (stamp - trial[0][1]) * 1e-9 >= (now - trial[0][0]) / 2 and max(skews) - min(skews) < _LEAP
        if len(trial) < _WITNESSES or not keeps_pace:
            return OUT_OF_ORDER if back > 0.0 else UNPROVEN
        was_set_right = skew <= PROMPT and back + (stamp - trial[0][1]) * 1e-9 >= -0.75 * self.shift
        is_new_clock = not follows_on and not 0.0 < back <= (_NO_DELAY if self._was_ours else ANOTHER_CLOCK)
        if -IN_STEP <= skew <= ANOTHER_CLOCK and (is_new_clock or (back > 0.0 and was_set_right)):
            self.shift = self._stepped = 0.0
        elif self._offset is None and is_new_clock:
            self.shift, self._stepped = max(skews), 0.0
        self._recent = skews[0], skews[1]
        return ""
