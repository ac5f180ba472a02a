"""The `sparkplug` section."""

from typing import Annotated

from msgspec import Meta

from drivers.settings import Name, Settings


class SparkplugSettings(Settings, frozen=True):
    group: Annotated[Name, Meta(description="The Sparkplug group id.")]
    node: Annotated[Name | None, Meta(description="The edge node id. By default, the gateway's name.")] = None
    primary_host: Annotated[
        Name | None,
        Meta(description="The id of the host that keeps the history. The node is online only while that host is."),
    ] = None
    history_mb: Annotated[
        float, Meta(ge=0.1, le=1e6, description="The most disk that undelivered updates may take, in MB.")
    ] = 64.0
