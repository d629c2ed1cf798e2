"""The command `lowcrest-grc`, which tells GNU Radio Companion of the blocks."""

import argparse
import os
import sys
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path


def default_folder() -> Path:
    """The first folder of GRC_BLOCKS_PATH, or else GRC_HIER_PATH, or else the user's own."""
    listed = [folder for folder in os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep) if folder]
    chosen = listed[0] if listed else os.environ.get("GRC_HIER_PATH")
    return Path(chosen).expanduser() if chosen else users_folder()


def users_folder() -> Path:
    """Where Companion keeps the user's blocks, which moved in GNU Radio 3.10.11."""
    try:
        return Path(import_module("gnuradio.gr").paths.persistent())
    except (ImportError, AttributeError):
        return Path.home() / ".grc_gnuradio"


def main() -> None:
    """Copies the descriptions of the blocks."""
    parser = argparse.ArgumentParser(prog="lowcrest-grc", description="Add lowcrest's blocks to GNU Radio Companion.")
    parser.add_argument(
        "folder", nargs="?", type=Path, default=default_folder(), help="where Companion looks (%(default)s)"
    )
    folder = parser.parse_args().folder
    descriptions = [file for file in files(__name__).iterdir() if file.name.endswith(".block.yml")]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file in descriptions:
            (folder / file.name).write_bytes(file.read_bytes())
    except OSError as error:
        sys.exit(f"error: {error}")
    print(f"Put {len(descriptions)} blocks in {folder}. Start Companion again, and look under [lowcrest].")
    if find_spec("gnuradio") is None:
        print("warning: this Python has no GNU Radio; install lowcrest into the one that has", file=sys.stderr)
    elif sys.prefix != sys.base_prefix:
        print(f"Flowgraphs need this environment, so start it as: {sys.executable} $(which gnuradio-companion)")
