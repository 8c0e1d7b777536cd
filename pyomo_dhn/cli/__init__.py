"""The command line: arguments, progress and messages."""

import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from .arguments import parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # ids may not fit the console's code page
    arguments = sys.argv[1:] if arguments is None else arguments
    options = parser(importers="import" in arguments).parse_args(arguments)
    from ..case import InputError
    from ..engine.errors import ModelError
    from .messages import BAD_INPUT, INTERRUPTED, NO_DESIGN, fail

    try:
        return options.command(options)
    except (InputError, ImportError) as error:
        return fail(BAD_INPUT, str(error))
    except OSError as error:
        return fail(BAD_INPUT, f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ModelError as error:
        return fail(NO_DESIGN, f"no design was found: {error}")
    except KeyboardInterrupt:
        return fail(INTERRUPTED, "interrupted before there was a result")


def script() -> NoReturn:
    """The process holds one model to its end, so collecting it or tearing it down would only cost seconds."""
    gc.disable()
    signal.signal(
        signal.SIGTERM, signal.default_int_handler
    )  # a scheduler's request to stop acts as Ctrl-C does
    # Pyomo logs an error in a block's arguments before it passes it on to be reported.
    logging.getLogger("pyomo.core").addFilter(lambda record: "Constructing component" not in str(record.msg))
    status = main()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)
