"""The options for a file with one column a visit."""

from contextlib import suppress
from typing import Any

import click

from rlbridge._lazy import resolve
from rlbridge.errors import InputError

WIDE_OPTIONS = (
    click.Option(
        ["--wide"],
        multiple=True,
        metavar="VALUE,TIME=COLUMNS",
        help="Stack one column a visit into two, as in ability,week=week1:week8 or "
        "'ability,week=week*'. Repeat it for more measurements.",
    ),
    click.Option(
        ["--wide-times"],
        metavar="TIMES",
        help="The times of those columns, as in 0,2,6, if their names do not give them.",
    ),
)


def stack_wide(data: Any, options: dict[str, Any]) -> Any:
    """The table in long form. The options above are taken out of `options`."""
    requests, listed = options.pop("wide"), options.pop("wide_times")
    if not requests:
        if listed:
            raise InputError("--wide-times needs --wide, which says what columns they are for.")
        return data
    values, time_names, columns = zip(*map(_parse, requests), strict=True)
    if len(set(time_names)) > 1 or len(set(values)) < len(values):
        raise InputError("Each --wide must name another VALUE, and all the same TIME.")
    times: Any = None
    if listed:
        times = [word.strip() for word in listed.split(",")]
        with suppress(ValueError):
            times = [int(t) if t.is_integer() else t for t in map(float, times)]
    cluster = options.get("cluster") or options.get("subject")
    read = resolve("rlbridge.data.wide:read_wide")
    return resolve("rlbridge:wide_to_long")(
        read(data, columns, cluster, uses=list(options.values())),
        dict(zip(values, columns, strict=True)),
        time=time_names[0],
        times=times,
        cluster=cluster,
    )


def _parse(request: str) -> tuple[str, str, str]:
    names, _, columns = request.partition("=")
    value, _, time = (name.strip() for name in names.partition(","))
    if not (value and time and columns):
        raise InputError(
            f"--wide {request!r} must read VALUE,TIME=COLUMNS: the two new columns' names, then "
            "the old columns, as in ability,week=week1:week8."
        )
    return value, time, columns.strip()
