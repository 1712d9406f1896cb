"""Which of a bag's topics plays each role. A role is the filter's own name for a topic, such as ``state``."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from drbcbf_ros.bags.reader import Bag, Topic
from drbcbf_ros.core.errors import ConfigError, InputError
from drbcbf_ros.parameters.config import suggestion
from drbcbf_ros.runtime import topics as runtime_topics
from drbcbf_ros.runtime.feeds import TF, TF_STATIC, TF_TYPE, Feed
from drbcbf_ros.runtime.fields import FieldMap
from drbcbf_ros.runtime.paths import path_text

_ROLES = (runtime_topics.STATE, runtime_topics.PRIMARY, runtime_topics.SAFE, runtime_topics.CONFIG)


class Discovery:
    """Takes, in this order: the user's choice, the recorder's note, the role's own name, and the only one of its type.

    Ask for the roles that a name identifies first, since a topic plays one role only.
    """

    def __init__(self, bag: Bag, chosen: Mapping[str, str], noted: Mapping[str, str]) -> None:
        self._bag, self._noted = bag, noted
        self._chosen = {role: name and "/" + name.lstrip("/") for role, name in chosen.items()}
        self._topics = [topic for topic in bag.topics if topic.messages]
        self.found: dict[str, Topic] = {}

    def find(self, role: str, kind: str, *, by_type: bool = True) -> Topic | None:
        """The topic for a role that expects this type, or its stamped or plain sibling. None if there is none."""
        plain = kind.removesuffix("Stamped")
        fitting = [topic for topic in self._topics if topic.type in (plain, plain + "Stamped")]
        if role in self._chosen:
            candidates = self._named(role, self._chosen[role], fitting)
        elif role in self._noted:
            candidates = [topic for topic in fitting if topic.name == self._noted[role]]
        else:
            taken = {*self._chosen.values(), *(topic.name for topic in self.found.values())}
            free = [topic for topic in fitting if _full(topic) not in taken and not self._is_another_robots(topic)]
            named = [topic for topic in free if _split(topic.name)[1] == role]
            others = [topic for topic in free if _split(topic.name)[1] not in _ROLES] if by_type else []
            candidates = [t for t in named if _split(t.name)[0] in self._namespaces()] or named or others
        if len({topic.name for topic in candidates}) > 1:
            raise InputError(
                f"{self._bag.path}: several topics could be {role}: {_listed(candidates)}; "
                f"choose one, as in --topic {role}={candidates[0].name}"
            )
        if not candidates:
            return None
        self.found[role] = max(candidates, key=lambda topic: (topic.type == kind, topic.messages))
        return self.found[role]

    def find_sources(self, feeds: Sequence[Feed], *, required: bool) -> None:
        """Settle the transforms' topics and each source's: as in ``find``, but first the one that the config names."""
        feeds, present = [feed for feed in feeds if feed.topic or feed.frame], {_full(t): t.name for t in self._topics}
        for role in (TF, TF_STATIC) if feeds else ():
            self.find(role, TF_TYPE, by_type=False)
        named = {feed.name: present.get("/" + feed.topic.lstrip("/")) for feed in feeds}
        self._noted = {role: name for role, name in named.items() if name} | dict(self._noted)
        for by_type in (False, True):
            for feed in feeds:
                if feed.topic and feed.name not in self.found:
                    self.find(feed.name, feed.type_name, by_type=by_type and not feed.is_preset)
        for feed in feeds:
            if required and not feed.is_preset and feed.name not in self.found:
                raise self.missing(feed.name, feed.type_name, f"do without it by --set sources.{feed.name}.kind=none")

    def refuse_unknown_roles(self, roles: Collection[str]) -> None:
        """Raise InputError if the user chose a topic for a role that this config does not have."""
        for role in self._chosen:
            if role not in roles:
                hint = suggestion(role, list(roles)) or f"; there are {', '.join(roles)}"
                raise InputError(f"--topic {role}: no such role{hint}")

    def missing(self, role: str, kind: str, cure: str = "give a config for the types that it has") -> InputError:
        """The error for a role that must be filled and is not."""
        return InputError(
            f"{self._bag.path}: no topic of type {kind} can be {role}; it has {_listed(self._topics)}. "
            f"Choose one with --topic {role}=NAME, or {cure}"
        )

    def _named(self, role: str, name: str, fitting: list[Topic]) -> list[Topic]:
        """What the user names is taken whatever its type; no name leaves the role empty."""
        matches = [topic for topic in self._topics if _full(topic) == name]
        if name and not matches:
            hint = suggestion(name, [topic.name for topic in self._topics]) or f"; it has {_listed(self._topics)}"
            raise InputError(f"--topic {role}={name}: {self._bag.path} has no messages on that topic{hint}")
        return [topic for topic in matches if topic in fitting] or matches

    def _anchors(self) -> list[tuple[str, str]]:
        return [_split(name) for name in (*self._chosen.values(), *(t.name for t in self.found.values())) if name]

    def _namespaces(self) -> set[str]:
        return {namespace for namespace, _ in self._anchors()}

    def _is_another_robots(self, topic: Topic) -> bool:
        """Whether its namespace has its own copy of a topic that has been settled on in another."""
        namespace = _split(topic.name)[0]
        present = {_split(other.name) for other in self._topics}
        return namespace not in self._namespaces() and any((namespace, last) in present for _, last in self._anchors())


def reader_for(expected: runtime_topics.Topic, found: Topic) -> runtime_topics.Topic:
    """The config's field map, fitted to the type that the bag has."""
    if found.type == expected.type_name:
        return expected
    paths = [path_text(path) for path in expected.fields.paths]
    try:
        return replace(expected, fields=FieldMap(found.type, paths, len(paths)))
    except (ConfigError, ValueError):
        raise InputError(f"{found.name}: is a {found.type}, which cannot stand for {expected.type_name}") from None


def _full(topic: Topic) -> str:
    return "/" + topic.name.lstrip("/")


def _split(name: str) -> tuple[str, str]:
    namespace, _, last = name.rpartition("/")
    return namespace, last


def _listed(topics: list[Topic]) -> str:
    shown = ", ".join(f"{topic.name} ({topic.type})" for topic in topics[:12])
    return shown + (f" and {len(topics) - 12} more (see --list)" if len(topics) > 12 else "")
