"""File descriptors, which must not run out before the server's own limits refuse a peer."""

import logging
import resource
from contextlib import suppress
from dataclasses import replace

from dca_scheduler.server.logs import log
from dca_scheduler.server.settings import Settings

_SPARE = 128  # for our own files, the metrics page, and peers that are being refused
_MOST = 2**20  # Linux's own ceiling, where the hard limit is unlimited


def within_descriptors(settings: Settings) -> Settings:
    """Raise the process's limit as far as it goes. If that is too little, lower the capacities."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Each stream and call may have a connection of its own.
    wanted = settings.max_streams + settings.max_calls
    if soft == resource.RLIM_INFINITY:
        return settings
    for limit in (_MOST if hard == resource.RLIM_INFINITY else hard, wanted + _SPARE):
        with suppress(ValueError, OSError):  # macOS has a lower ceiling than it reports
            if limit > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (limit, hard))
                soft = limit
    if soft >= wanted + _SPARE:
        return settings
    share = max(soft - _SPARE, soft // 2) / wanted
    streams, calls = (max(int(share * n), 1) for n in (settings.max_streams, settings.max_calls))
    log(
        logging.WARNING,
        f"too few file descriptors; for the capacities asked, set ulimit -n {wanted + _SPARE}",
        descriptors=soft,
        max_streams=streams,
        max_calls=calls,
    )
    return replace(settings, max_streams=streams, max_calls=calls)
