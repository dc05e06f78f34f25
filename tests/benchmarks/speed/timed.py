"""Times the analysis `it` of a study through the public API, in a new process in which nothing is compiled.

    python timed.py STUDY THREADS [TABLE.pickle [once]]

The clock runs from the YAML text to the DataFrame. Imports are timed apart, as they are for the peers.
"""

import importlib
import json
import os
import sys
import time
from pathlib import Path

import workloads as w

# pandas leaves the second until its first DataFrame.
MODULES = ["pandas", "pyarrow.pandas_compat", "llvmlite.binding", "shoal.api"]
MODULES += [
    f"shoal.analysis.{name}"
    for name in ("kinds.ensemble", "kinds.regimes", "kinds.simulate", "kinds.sweep", "readings.trajectory")
]
IF_USED = {
    "stock_flow": ["shoal.model.stock_flow.spec"],
    "kind: fit": ["shoal.analysis.kinds.fit", "scipy.special"],
}


def timing(function, seconds):
    def timed(*args, **keywords):
        start = time.thread_time()
        result = function(*args, **keywords)
        seconds.append(time.thread_time() - start)
        return result

    return timed


if __name__ == "__main__":
    threads = int(sys.argv[2])
    w.use_cores(threads)
    start = time.process_time()
    text = Path(sys.argv[1]).read_text()
    for module in MODULES + [module for word, own in IF_USED.items() if word in text for module in own]:
        importlib.import_module(module)
    import shoal
    from shoal.engine import kernel

    times, loads, compilations = {"imports": time.process_time() - start}, [], []
    kernel.compile_function = timing(kernel.compile_function, compilations)
    for prefix in ("",) if sys.argv[4:] else ("", "again_"):
        start, wall, user = time.process_time(), time.perf_counter(), os.times().user
        table = timing(shoal.load, loads)(sys.argv[1]).run("it", threads=threads).table
        times |= {
            f"{prefix}seconds": time.process_time() - start,
            f"{prefix}wall": time.perf_counter() - wall,
            f"{prefix}user": os.times().user - user,
        }
    if sys.argv[3:]:
        table.to_pickle(sys.argv[3])
    print(json.dumps(times | {"load": loads[0], "compile": sum(compilations)}))
