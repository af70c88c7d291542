"""A daemon's log: one line a record on stderr. `extra={"job": id}` names the job."""

import json
import logging
from datetime import UTC, datetime

from qtomo_common.text import printable


def configure(as_json: bool, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("qtomo").setLevel(level.upper())
    # A log on a full disk is no reason for more output.
    logging.raiseExceptions = False


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        job = getattr(record, "job", "")
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            fields = {"time": time, "level": level, "job": job, "message": message, "trace": trace}
            return json.dumps({name: value for name, value in fields.items() if value})
        line = printable(f"{time} {level} {f'job={job} ' if job else ''}{message}")
        return "\n  ".join([line, *map(printable, trace.splitlines())])
