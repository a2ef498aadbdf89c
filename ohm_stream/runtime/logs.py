"""Logging. The package only emits through `logging`; the command line decides how it looks."""

import logging
import sys
import traceback

import structlog

from ohm_stream.runtime.terminals import columns_of, takes_colour, wrapped

log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    logging.getLogger("ohm_stream"),
    processors=[structlog.stdlib.filter_by_level, structlog.stdlib.render_to_log_kwargs],
    wrapper_class=structlog.stdlib.BoundLogger,
    cache_logger_on_first_use=True,
)


def where(fault: BaseException) -> str:
    """A fault's type and place. Its text is left out, because it might quote a ranking."""
    frames = traceback.extract_tb(fault.__traceback__)[-3:]
    trail = " < ".join(f"{f.filename}:{f.lineno} in {f.name}" for f in reversed(frames))
    return f"{type(fault).__name__} at {trail}"


def log_to_standard_error(level: str) -> None:
    """For people on a terminal, and as JSON Lines anywhere else."""
    renderer: structlog.typing.Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        renderer = _for_people()
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[
                structlog.processors.TimeStamper(fmt="iso"),
                structlog.stdlib.add_log_level,
                structlog.stdlib.ExtraAdder(),
                structlog.processors.format_exc_info,
            ],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, renderer],
        )
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("ohm_stream").setLevel(level.upper())


def _for_people() -> structlog.typing.Processor:
    render = structlog.dev.ConsoleRenderer(
        colors=takes_colour(sys.stderr),
        repr_native_str=True,
        exception_formatter=structlog.dev.plain_traceback,  # the default prints local variables
    )

    def render_to_fit(logger: object, method: str, fields: structlog.typing.EventDict) -> str:
        text = render(logger, method, fields)
        if (columns := columns_of(sys.stderr)) is None:  # the terminal has gone
            return text
        return "\n".join(part for line in text.split("\n") for part in wrapped(line, columns, 4))

    return render_to_fit
