"""The release that wrote format 1, taken from git, to run beside this one."""

import io
import subprocess
import sys
import zipfile
from pathlib import Path

FORMAT_1 = "de47ca3"


def unpack(folder, commit=FORMAT_1):
    """Returns the start of a command that runs Python with that release, or None without git."""
    root = Path(__file__).parents[1]
    try:
        command = ["git", "archive", "--format=zip", commit, "src", "config", "migrations"]
        archive = subprocess.run(command, cwd=root, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)
    return ("env", f"PYTHONPATH={folder / 'src'}", sys.executable)
