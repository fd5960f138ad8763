import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "compat" / "RKHSMetaModPy"


class R:
    """Runs R with this Python, and with a library of its own in front of R's."""

    def __init__(self, folder):
        self.folder, self.library = folder, folder / "library"
        self.library.mkdir()
        libraries = os.pathsep.join(filter(None, [str(self.library), os.environ.get("R_LIBS")]))
        self.environment = {**os.environ, "R_LIBS": libraries, "RETICULATE_PYTHON": sys.executable}
        # R CMD check looks up a repository's index. An empty one keeps it off the network.
        (folder / "src" / "contrib").mkdir(parents=True)
        (folder / "src" / "contrib" / "PACKAGES").touch()
        (folder / "profile.R").write_text(f'options(repos = c(CRAN = "{folder.as_uri()}"))\n')
        self.environment["R_PROFILE_USER"] = str(folder / "profile.R")

    def run(self, *command):
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, text=True, capture_output=True, timeout=600, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def script(self, code, *arguments):
        path = self.folder / "script.R"
        path.write_text(code, encoding="utf-8")
        return self.run("Rscript", path, *arguments)

    def require(self, *packages):
        for package in packages:
            if not self.script(f'cat(system.file(package = "{package}"))'):
                skip_unless_required(f"the R package {package} is not installed", optional=package == "RKHSMetaMod")


def skip_unless_required(reason, optional=False):
    """.ci/run installs R and rpy2, so there a skip would hide a fault."""
    (pytest.fail if os.environ.get("RKHSMETAMOD_REQUIRE_R") and not optional else pytest.skip)(reason)


@pytest.fixture(scope="session")
def r(tmp_path_factory):
    if not shutil.which("Rscript"):
        skip_unless_required("R is not installed")
    return R(tmp_path_factory.mktemp("r"))


@pytest.fixture(scope="session")
def rpy2(r):
    if subprocess.run([sys.executable, "-c", "import rpy2.rinterface"], capture_output=True, check=False).returncode:
        skip_unless_required("rpy2 is not installed, or does not suit this R")


@pytest.fixture(scope="session")
def cran(r):
    r.require("RKHSMetaMod")


@pytest.fixture(scope="session")
def tarball(r):
    """Our R package, built, and installed in the library of `r`."""
    r.require("reticulate")
    r.run("R", "CMD", "build", PACKAGE)
    (path,) = r.folder.glob("*.tar.gz")
    r.run("R", "CMD", "INSTALL", "-l", r.library, path)
    return path
