"""One search, by whichever release is on the path: `timed.py SPEC COMMAND SECONDS CHECK`.

It uses only the public interface, and prints JSON. The memory is read as Linux gives it.
"""

import json
import sys
from pathlib import Path

import accpm_cli as lyap

if __name__ == "__main__":
    spec, command, limit, check = sys.argv[1:]
    problem, reports = lyap.load_spec(spec), []
    result = getattr(lyap, command)(
        problem, time_limit=float(limit), jobs=2, progress=reports.append
    )
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    if int(check) and not (verdict := lyap.check(result, jobs=2)):
        sys.exit(f"{spec}: {verdict.reason}")
    share = (result.roa_volume or 0.0) / result.roi_volume
    history = [(each.seconds, getattr(each, "certified", None) or 0.0) for each in reports]
    found = {
        "seconds": result.seconds,
        "share": share,
        "states": len(problem.near),
        "history": [*history, (result.seconds, share)],
        "megabytes": peak / 1024,
    }
    print(json.dumps(found))
