"""Runs the command that $LOWCREST names."""

import json
import os
import subprocess


def lowcrest(arguments):
    done = subprocess.run([os.environ["LOWCREST"], *arguments.split(), "--json"], capture_output=True, text=True)
    assert done.returncode == 0, f"{arguments}: {done.stderr}"
    return json.loads(done.stdout)


def refused(arguments, *hints):
    done = subprocess.run([os.environ["LOWCREST"], *arguments.split()], capture_output=True, text=True)
    assert done.returncode in (1, 2) and all(hint in done.stderr for hint in hints), f"{arguments}: {done.stderr}"
