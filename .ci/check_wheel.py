"""Fails unless a wheel holds the package's tracked files and an extension for each Cython source, and nothing else."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path

tracked = subprocess.check_output(["git", "ls-tree", "-r", "--name-only", "HEAD", "rkhsmetamod"], text=True).split()
extensions = {f"rkhsmetamod/_ext/{name}.so" for name in ["_views", *(path.stem for path in Path("_ext").glob("*.pyx"))]}
wanted = set(tracked) - {"rkhsmetamod/_ext/meson.build"} | extensions | {"LICENSE"}

with zipfile.ZipFile(sys.argv[1]) as wheel:
    names = [name for name in wheel.namelist() if not name.endswith("/")]
found = {re.sub(r"\.[^./]+\.so$", ".so", name) for name in names if ".dist-info/" not in name}
found |= {"LICENSE" for name in names if name.endswith("/LICENSE")}
if found != wanted:
    sys.exit(f"The wheel lacks {sorted(wanted - found)}, and should not hold {sorted(found - wanted)}")
