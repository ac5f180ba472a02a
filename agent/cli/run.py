"""`vibgate run`: the service."""

import ctypes
import logging
import os
import signal
import sys
from argparse import ArgumentParser, Namespace
from functools import partial

from agent.cli.options import add_config_options, config_from
from agent.service.control import file_alias, process_alias
from agent.service.service import Service

M_ARENA_MAX = -8  # of glibc's mallopt
SYSLOG_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


class JournalFormatter(logging.Formatter):
    """The journal adds the time, and takes each line's priority from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        priority = SYSLOG_PRIORITY.get(record.levelno, 3)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def add_arguments(parser: ArgumentParser) -> None:
    add_config_options(parser)


def run(args: Namespace) -> int:
    formatter = JournalFormatter() if _logs_to_journal() else logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    for handler in logging.getLogger().handlers:
        handler.setFormatter(formatter)
    _share_one_heap()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    read_config = partial(config_from, args, need_sources=True)
    aliases = [process_alias(os.getpid()), *([file_alias(args.config, args.overrides)] if args.config else [])]
    service = Service(read_config(), read_config, aliases=aliases)
    signal.signal(signal.SIGHUP, lambda *_: service.reload())
    for ending in (signal.SIGTERM, signal.SIGINT):
        signal.signal(ending, lambda *_: service.stop())
    return service.run()


def _share_one_heap() -> None:
    """glibc would give each thread a heap of its own, and keep what that frees."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_ARENA_MAX, 1)


def _logs_to_journal() -> bool:
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
