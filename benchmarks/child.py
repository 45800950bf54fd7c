"""The far end of `measure.in_child`. It pins itself before any library starts a thread."""

import importlib
import json
import os
import sys

if __name__ == "__main__":
    module, job, arguments, pinned = json.loads(sys.argv[1])
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-pinned:])
    print(json.dumps(getattr(importlib.import_module(module), job)(*arguments)))
