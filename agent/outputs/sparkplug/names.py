"""Names in Sparkplug's topics."""

import re
from urllib.parse import quote

NODE = ""  # in place of a device's id
_NONCHARACTERS = "\ufdd0-\ufdef" + "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_UNFIT = re.compile(f"[/+#\x00-\x1f\x7f-\x9f\ud800-\udfff{_NONCHARACTERS}]")


def device_id(name: str) -> str:
    """A broker hangs up on some characters in a topic, and all devices share one connection. They become %XX."""
    return _UNFIT.sub(lambda found: quote(found[0], safe="", errors="surrogatepass"), name)


def without_dots(topic: str) -> str:
    """To compare topics: RabbitMQ delivers each dot of a topic as a slash."""
    return topic.replace(".", "/")
