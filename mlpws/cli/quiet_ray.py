"""Keeping a Ray that a sweep starts from talking to anyone."""

import os
from collections.abc import Mapping
from typing import Any


def prepare_ray(init: Mapping[str, Any]) -> None:
    """Call it before Ray is imported. `init` holds the arguments of `ray.init`."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    if init.get("address") == "local":
        # Despite its name, this keeps Ray on the loopback interface on every system.
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    if not init.get("include_dashboard"):
        from ray._private.node import Node

        # Even without a dashboard or usage reports, this server asks cloud metadata services where it runs.
        Node.start_api_server = lambda *_, **__: None  # type: ignore[method-assign]
