"""Logs as one JSON object a line, so that no text from a caller can forge a line."""

import logging
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec

logger = logging.getLogger("warmqp.service")


class Line(NamedTuple):
    time: float
    level: int
    message: str
    fields: dict[str, Any]

    def document(self) -> dict[str, Any]:
        level = logging.getLevelName(self.level).lower()
        return {
            "time": datetime.fromtimestamp(self.time, UTC),
            "level": level,
            "message": self.message,
            **self.fields,
        }


class JsonLines(logging.StreamHandler):  # type: ignore[type-arg]
    """Adds the members of a record's `fields`, given as `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        line = Line(
            record.created, record.levelno, record.getMessage(), getattr(record, "fields", {})
        ).document()
        if record.exc_info:
            line["traceback"] = logging.Formatter().formatException(record.exc_info)
        return msgspec.json.encode(line).decode()

    def write_all(self, lines: list[Line]) -> None:
        text = msgspec.json.Encoder().encode_lines([line.document() for line in lines]).decode()
        self.acquire()
        try:
            with suppress(OSError, ValueError):  # as `logging` does, go on without a log
                self.stream.write(text)
                self.flush()
        finally:
            self.release()


def log_all(lines: list[Line]) -> None:
    """Where the log is our own, write the lines at once, in a fraction of the time that records take."""
    handlers = logger.handlers or logging.root.handlers
    if len(handlers) == 1 and isinstance(handlers[0], JsonLines):
        return handlers[0].write_all(lines)
    for line in lines:
        record = logging.LogRecord(logger.name, line.level, "", 0, line.message, None, None)
        record.created, record.fields = line.time, line.fields
        logger.handle(record)


def log_to_stderr(level: str) -> None:
    logging.basicConfig(handlers=[JsonLines()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logger.setLevel(level.upper())
