"""A source's topic, in which `{device}` and its like match any text and give it a meaning."""

import re

from drivers.broker.settings import check_topic_filter

_FIELD = re.compile(r"\{(device|capture|part|parts|offset|total)\}")


class TopicPattern:
    """Raises ValueError for a topic that cannot be subscribed to."""

    def __init__(self, topic: str) -> None:
        check_topic_filter(topic)
        self.fields = _FIELD.findall(topic)
        if len(set(self.fields)) < len(self.fields):
            raise ValueError("in `topic`, each name in braces may appear only once")
        levels = topic.split("/")
        self.filter = "/".join("+" if _FIELD.search(level) else level for level in levels)
        if levels[0] == "$share":  # the broker delivers without this prefix and the group
            levels = levels[2:]
        self._regex = re.compile("/".join(map(_regex_of, levels)).replace("/(.*)", "(/.*|)"), re.DOTALL)

    def read(self, topic: str) -> tuple[dict[str, str], tuple[str, ...]] | None:
        """The text of each field, and that of each plain wildcard. None for a topic that does not fit."""
        if found := self._regex.fullmatch(topic):
            named = self._regex.groupindex.values()
            return found.groupdict(), tuple(text for at, text in enumerate(found.groups(), 1) if at not in named)
        return None if self.fields else ({}, (topic,))  # a broker may rewrite topics


def _regex_of(level: str) -> str:
    if level in ("+", "#"):
        return "([^/]*)" if level == "+" else "(.*)"
    parts = _FIELD.split(level)
    return "".join(f"(?P<{part}>[^/]+)" if index % 2 else re.escape(part) for index, part in enumerate(parts))
