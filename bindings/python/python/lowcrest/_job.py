"""Keywords as a job."""

from typing import Any

from . import _core
from ._amplifier import as_amplifier
from ._options import LAYOUT_KEYS, hertz, settings, text


def make_job(function: str, options: dict[str, Any], real: bool = False, metered: bool = False) -> _core.Job:
    """The job that these keywords of `function` describe. None is the same as no keyword."""
    for key in options.keys() - LAYOUT_KEYS - set(_core.Job.keywords()):
        raise TypeError(f"{function}() got an unexpected keyword argument '{key}'")
    hertz(options.get("rate"))
    given = {key: value for key, value in options.items() if value is not None}
    layout = {key: given.pop(key) for key in options if key in LAYOUT_KEYS and key in given}
    amplifier = as_amplifier(given.pop("predistort")).compiled if "predistort" in given else None
    methods = given.pop("method", [])
    pairs = [("method", str(method)) for method in (methods if isinstance(methods, list | tuple) else [methods])]
    pairs += [(key, text(key, value)) for key, value in given.items()]
    return _core.Job(pairs, settings(**layout), amplifier, real, metered)
