"""The `neurotag` program: pick the command, and turn a user's mistake into a message."""

import errno
import gc
import io
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

from neurotag import __version__
from neurotag.cli.help import COMMANDS, overview
from neurotag.errors import NeurotagError
from neurotag.system.signals import termination_raised
from neurotag.system.terminal import messages_shown, plain_lines


def main(arguments: Sequence[str]) -> int:
    """Run a command line, without the program's name, and give its exit status."""
    try:
        with termination_raised(), messages_shown():
            _dispatch(list(arguments))
    except NeurotagError as error:
        print(f"Error: {plain_lines(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        return getattr(stop, "status", 130)
    return 0


def _dispatch(arguments: list[str]) -> None:
    name, *rest = arguments or ["--help"]
    if name in ("-h", "--help", "help", "--version"):
        print(f"neurotag {__version__}" if name == "--version" else overview())
        return
    if name not in COMMANDS:
        raise NeurotagError(f"{name!r} is not a command. They are {', '.join(COMMANDS)}.")
    if {"-h", "--help"} & set(rest):
        print(f"usage: neurotag {name} [key=value ...]\n\n{COMMANDS[name]}")
        return
    config_dir = _take_value(rest, "--config-dir")
    flags = {argument for argument in rest if argument.startswith("-")}
    overrides = [argument for argument in rest if argument not in flags]
    known_flags = {"--cfg", "-m", "--multirun"} if name == "train" else {"--cfg"}

    # These are imported late, so that --help is quick.
    import yaml

    from neurotag.config.compose import SCHEMAS, compose, hint_for_option
    from neurotag.config.parsing import parse
    from neurotag.config.request import Request

    for argument, following in zip(rest, [*rest[1:], ""], strict=False):
        if argument in flags - known_flags:
            option, _, value = argument.partition("=")
            if not value and "=" not in following and following not in flags:
                value = following
            hint = hint_for_option(name, option, value)
            raise NeurotagError(f"{name} has no option {option}. {hint}")

    request = Request(overrides, config_dir=config_dir)
    if "--cfg" in flags:
        settings = compose(name, replace(request, in_sweep=name == "train"))
        print(yaml.safe_dump(settings, sort_keys=False), end="")
    elif name == "train":
        import_module("neurotag.cli.train").main(request, multirun=bool(flags))
    else:
        config: Any = parse(SCHEMAS[name], compose(name, request))
        import_module(f"neurotag.cli.{name}").main(config)


def _take_value(arguments: list[str], flag: str) -> str | None:
    for i, argument in enumerate(arguments):
        if argument.startswith(f"{flag}="):
            return arguments.pop(i).partition("=")[2]
        if argument == flag and i + 1 < len(arguments):
            del arguments[i]
            return arguments.pop(i)
    return None


def _is_broken_pipe(error: OSError) -> bool:
    if sys.platform == "win32" and error.errno == errno.EINVAL:  # which is how Windows says it
        return error.filename is None
    return isinstance(error, BrokenPipeError)


def run() -> None:
    """Run the command in `sys.argv` as a process of its own, and exit with its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
    # Importing torch makes many objects that live for ever; collecting among them, then and at
    # exit, only slows a short command.
    gc.set_threshold(200_000, 20, 20)
    try:
        status = main(sys.argv[1:])
        sys.stdout.flush()
    except OSError as error:  # the reader has gone, as with `| head`, or the disk is full
        status = 141 if _is_broken_pipe(error) else 2
        if status == 2:
            print(f"Error: {error.filename or 'output'}: {error.strerror}.", file=sys.stderr)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    sys.exit(status)
