"""Feeds spoilt files to everything that reads them. Each must give a result, or a ValueError that names the file.

python tests/stress/fuzz.py [--count N] [--start SEED] [--keep FOLDER] [TARGET ...]

Inputs are tried in a child process with a cap on its memory and on each one's time. A seed gives the same input again.
"""

import argparse
import faulthandler
import io
import multiprocessing
import random
import resource
import shutil
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.saved_files import MORE_RECIPES, RECIPES, SAVED, resealed, runs

import rkhsmetamod
from rkhsmetamod.io.tables.inputs_file import read_declared
from rkhsmetamod.io.tables.table import read_table
from stress.mutations import spoil_array, spoil_bytes, spoil_document, spoil_member

SECONDS, BYTES = 10, 2 << 30
LAWS = [
    b"k 0.001 10 NA logunif\nT 300 5 air norm\nw 1 2 air weibull\n",
    b'a = [0, 1]\nb = "categorical"\nc = { law = "gamma", a = 2, scale = 3, group = "g" }\n'
    b'd = { law = "discrete", values = [1, 2], weights = [3, 1] }\ne = { law = "binom", n = 5, p = 0.3 }\n',
    b'names = ["a", "b"]\nbounds = [[0, 1], [0, 2, 0.5]]\ndists = ["unif", "triang"]\ngroups = ["g", "g"]\n',
]


@cache
def tables():
    X, y = runs(12)
    table, workbook = X.assign(y=y).round(3), io.BytesIO()
    table.to_excel(workbook, index=False)
    texts = table.to_csv(), "Title\n\n" + table.to_csv(sep=";", decimal=","), "# " + table.to_string(index=False)
    return [*(text.encode() for text in texts), table.to_csv(sep="\t").encode("utf-16")], workbook.getvalue()


def read_columns(path):
    table = read_table(path)
    table.frame(table.likely_inputs(list(table.columns)))


def spoil_workbook(rng):
    if rng.random() < 0.2:
        return spoil_bytes(tables()[1], rng)
    return spoil_member(tables()[1], rng, pattern=rng.choice(["", "sheet1"]))


def spoil_model(rng):
    content = rng.choice(sorted(SAVED.glob("*/*.rkhs"))).read_bytes()
    if rng.random() < 0.1:
        return spoil_bytes(content, rng)
    content = spoil_member(content, rng, *rng.choice([(), *[(spoil_document, "json"), (spoil_array, "npy")] * 2]))
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        return resealed(content)
    return content


def load_and_use(path):
    """An altered model with a new digest may load, and then fail when asked. It must still not crash or hang."""
    model = rkhsmetamod.load(path)
    for ask in dict.fromkeys(ask for _, ask in (RECIPES | MORE_RECIPES).values()):
        with suppress(Exception):
            ask(model)


TARGETS = {
    "text": (lambda rng: spoil_bytes(rng.choice(tables()[0]), rng), read_columns),
    "workbook": (spoil_workbook, read_columns),
    "laws": (lambda rng: spoil_bytes(rng.choice(LAWS), rng), lambda path: read_declared(path, [])),
    "model": (spoil_model, load_and_use),
}


def work(target, seeds, path, pipe):
    """Sends each input's outcome."""
    make, read = TARGETS[target]
    warnings.simplefilter("ignore")
    faulthandler.enable()
    limit = psutil.Process().memory_info().vms + BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    pipe.send("ready")
    for seed in seeds:
        path.write_bytes(make(random.Random(seed)))
        faulthandler.dump_traceback_later(SECONDS, exit=True)
        try:
            read(path)
            outcome = "result"
        except BaseException as error:
            is_clear = isinstance(error, ValueError | MemoryError) and str(path) in str(error)
            outcome = "error" if is_clear else "".join(traceback.format_exception(error, limit=-2, chain=False))
        faulthandler.cancel_dump_traceback_later()
        pipe.send(outcome)
        if outcome not in ("result", "error"):
            return


def fuzz(target, seeds, keep=None):
    """How many inputs gave a result and how many a clear error; and, by seed, what went wrong with the others."""
    counts, faults, seeds, context = Counter(), {}, list(seeds), multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["rkhsmetamod.analysis.analyze"])  # it takes seconds, so the targets share it
    with tempfile.TemporaryDirectory() as folder:
        while seeds:
            (ours, theirs), path = context.Pipe(), Path(folder, "input")
            child = context.Process(target=work, args=(target, seeds, path, theirs))
            child.start()
            theirs.close()
            ours.recv()
            outcome = "result"
            while seeds and outcome in ("result", "error"):
                seed, outcome = seeds.pop(0), "the process crashed, or ran out of time"
                with suppress(EOFError):
                    outcome = ours.recv()
                if outcome in ("result", "error"):
                    counts[outcome] += 1
                else:
                    faults[seed] = outcome
                    if keep:
                        shutil.copy(path, keep / f"{target}-{seed}")
            child.join()
    return counts, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", default=list(TARGETS), help=f"among {', '.join(TARGETS)}")
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--start", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder for the inputs that fail")
    options, failed = parser.parse_args(), False
    for target in options.targets:
        counts, faults = fuzz(target, range(options.start, options.start + options.count), options.keep)
        for seed, fault in faults.items():
            print(f"{target}, seed {seed}: {fault:.1000}")
        print(f"{target}: {counts['result']} results, {counts['error']} clear errors, {len(faults)} faults", flush=True)
        failed |= bool(faults)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
