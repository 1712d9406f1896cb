"""Showing the replayed filter exactly what the node showed its own, between the same two ticks."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from drbcbf_ros.bags.reader import Bag, Topic
from drbcbf_ros.core.errors import InputError
from drbcbf_ros.runtime.acts import FORGET, MALFORMED, OBSERVE, Act, Entry
from drbcbf_ros.runtime.feeds import JOURNAL, Feed
from drbcbf_ros.runtime.readings import key_of

_DISORDER = 10**9  # [ns] by which a recorder may log a message later than the entry that names it
_LATCHED_DISORDER = 10 * 10**9  # the same for a map or polygon, which comes when its publisher is discovered
_MOST_AHEAD = 2000  # messages of one source that are held for entries still to come


class _Shelf:
    """One source's messages, read only as far as they are asked for."""

    def __init__(self, messages: Iterator[tuple[int, str, Any]], feed: Feed) -> None:
        self._messages, self._feed = messages, feed
        self._held: deque[tuple[int, Any]] = deque(maxlen=_MOST_AHEAD)
        self._read_to = 0

    def find(self, key: int, log_time: int) -> Any:
        """The message with this key, or None. Those before it are not asked for again."""
        feed, is_held = self._feed, any(held == key for held, _ in self._held)
        latest = log_time + (_LATCHED_DISORDER if feed.is_standing else _DISORDER)
        while not is_held:
            if self._read_to > latest or (entry := next(self._messages, None)) is None:
                return None
            self._read_to, _, message = entry
            try:
                if feed.takes(message):
                    self._held.append((key_of(message, by_content=feed.is_standing), message))
                    is_held = self._held[-1][0] == key
            except MALFORMED:
                continue
        while self._held[0][0] != key:
            self._held.popleft()
        return self._held[0][1]


class Journal:
    """``missing`` counts the entries and the messages that the node used and the bag lacks."""

    def __init__(self, bag: Bag, found: Mapping[str, Topic], feeds: tuple[Feed, ...]) -> None:
        self.missing = 0
        self._entries = _entries(bag, found[JOURNAL])
        self._next = next(self._entries, None)
        self._is_busy = any(feed.timeout for feed in feeds)
        self._life, self._tick = 0, 0  # of the statuses; a node that is configured again starts another life
        self._shelves = {
            feed.name: _Shelf(bag.messages([found[feed.name]] if feed.name in found else []), feed) for feed in feeds
        }

    @property
    def is_whole(self) -> bool:
        """Whether the filter has surely been shown all so far. A recording that is cut off may lack the last entry."""
        return not self.missing and (self._next is not None or not self._is_busy)

    def catch_up(self, tick: int, filter_for: Callable[[int], Any]) -> Iterator[tuple[Act, Any]]:
        """Repeat all that came before this tick, and yield each act with its message.

        ``filter_for`` puts the config of an id in force, and gives its filter.
        """
        self._life, self._tick = self._life + (tick < self._tick), tick
        while self._next is not None and (self._next[0], self._next[2].tick) <= (self._life, tick):
            (life, logged, entry), self._next = self._next, next(self._entries, None)
            if self._next is not None:
                self.missing += max(self._next[2].number - entry.number - 1, self._next[0] - life)
            acts = [Act(FORGET), *entry.acts] if life and not entry.number else entry.acts
            safety = filter_for(entry.config_id)
            for act in acts:
                try:
                    message = self._repeat(act, logged, safety)
                except MALFORMED:
                    self.missing += 1
                else:
                    yield act, message

    def _repeat(self, act: Act, logged: int, safety: Any) -> Any:
        shelf = None if act.verb == FORGET else self._shelves[act.source]
        message = shelf.find(act.key, logged) if shelf and act.verb == OBSERVE else None
        if act.verb == OBSERVE and message is None:
            raise LookupError
        act.perform(safety, message)
        return message


def starts_whole(bag: Bag, topic: Topic | None) -> bool:
    """Whether a bag has the node's observations from their start, as it needs to know what the node remembered."""
    first = next(_entries(bag, topic), None) if topic else None
    return first is not None and first[2].number == 0


def _entries(bag: Bag, topic: Topic) -> Iterator[tuple[int, int, Entry]]:
    """Each with the life of the node that it is from, and its log time."""
    life = number = 0
    for logged, _, message in bag.messages([topic]):
        try:
            entry = Entry.parse(getattr(message, "data", ""))
        except InputError:
            continue  # the gap in the numbers counts it
        life, number = life + (entry.number < number), entry.number
        yield life, logged, entry
