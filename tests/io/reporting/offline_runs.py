"""Reading what the W&B client wrote."""

import json
import struct
import time

from wandb.proto.wandb_internal_pb2 import Record


def offline_records(directory):
    """The client's log is in LevelDB's format: checksummed fragments in blocks of 32 KiB."""
    (path,) = directory.glob("wandb/offline-run-*/run-*.wandb")
    data, position, pending = path.read_bytes(), 7, b""
    while position + 7 <= len(data):
        if (left := 32768 - position % 32768) < 7:
            position += left
            continue
        _, size, kind = struct.unpack_from("<IHB", data, position)
        if position + 7 + size > len(data):  # still being written
            return
        pending += data[position + 7 : position + 7 + size]
        position += 7 + size
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


class OfflineRun:
    def __init__(self, directory):
        # The client's service process may write its log a moment after the run has returned.
        deadline = time.monotonic() + 30
        while not any(each.HasField("exit") for each in offline_records(directory)):
            assert time.monotonic() < deadline, "the run was never closed"
            time.sleep(0.1)
        records = list(offline_records(directory))

        def of(kind):
            return [getattr(record, kind) for record in records if record.HasField(kind)]

        self.info, self.exit_code = of("run")[0], of("exit")[0].exit_code
        self.config = values(self.info.config.update)
        self.history = [values(row.item) for row in of("history")]
        self.summary = {key: value for row in of("summary") for key, value in values(row.update).items()}
        self.axes = {metric.glob_name: metric.step_metric for metric in of("metric")}
