"""Keeping a Ray that a sweep starts from talking to anyone."""

import os
from collections.abc import Mapping
from typing import Any


def prepare_ray(init: Mapping[str, Any]) -> None:
    """Switch off Ray's reports and requests, for the arguments `init` of `ray.init`. Call it before Ray is imported."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    if init.get("address") == "local":
        # Despite its name, this keeps Ray on the loopback interface on every system.
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    if not init.get("include_dashboard"):
        from ray._private.node import Node

        # Even without a dashboard or usage reports, this server asks cloud metadata services where it runs.
        # Ray has no option to leave it out.
        Node.start_api_server = lambda *_, **__: None  # type: ignore[method-assign]
