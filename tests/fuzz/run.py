"""Fuzz one parser with atheris: `python -m tests.fuzz.run TARGET [libFuzzer's options]`.

The corpus grows in .fuzz/TARGET. An input that fails is kept beside it; give its path to run it alone.
"""

import contextlib
import logging
import sys
from pathlib import Path

# numba cannot compile instrumented code, so modules with kernels are left out.
PARSERS = ["io", "state", "calendars.timestamps", "models.saved_fit", "models.model", "stream.snapshot"]
PARSERS += [
    "stream.settings",
    "stream.kafka.messages",
    *(f"stream.kafka.feed.{each}" for each in ("plain", "fields", "vendors", "envelopes", "plans", "columns")),
    "stream.service",
    "portfolio.position",
    "portfolio.live.messages",
]


def main(name, *options):
    import atheris

    from tests.fuzz.targets import TARGETS
    from tickvar import InputError

    target, seeds = TARGETS[name]
    corpus = Path(".fuzz", name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    for module_name, module in list(sys.modules.items()):
        if module_name.startswith(tuple(f"tickvar.{each}" for each in PARSERS)):
            owners = [module, *(each for each in vars(module).values() if isinstance(each, type))]
            for function in (each for owner in owners for each in vars(owner).values()):
                if (
                    hasattr(function, "__code__")
                    and function.__module__ == module_name
                    and not hasattr(function, "py_func")
                ):
                    atheris.instrument_func(function)

    def one(data):
        with contextlib.suppress(InputError):
            target(data)

    logging.disable(logging.WARNING)
    inputs = [] if any(not each.startswith("-") for each in options) else [str(corpus)]
    atheris.Setup([sys.argv[0], f"-artifact_prefix={corpus}-", "-timeout=120", *options, *inputs], one)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
