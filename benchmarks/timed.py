"""One search, by whichever release is on the path: `timed.py SPEC COMMAND SECONDS CHECK`.

It uses only the public interface, and prints JSON.
"""

import json
import resource
import sys

import accpm_cli as lyap

if __name__ == "__main__":
    spec, command, limit, check = sys.argv[1:]
    problem, reports = lyap.load_spec(spec), []
    result = getattr(lyap, command)(
        problem, time_limit=float(limit), jobs=2, progress=reports.append
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if int(check) and not (verdict := lyap.check(result, jobs=2)):
        sys.exit(f"{spec}: {verdict.reason}")
    share = (result.roa_volume or 0.0) / result.roi_volume
    history = [(each.seconds, getattr(each, "certified", None) or 0.0) for each in reports]
    found = {
        "seconds": result.seconds,
        "share": share,
        "states": len(problem.near),
        "history": [*history, (result.seconds, share)],
        "megabytes": peak / 1024 ** (2 if sys.platform == "darwin" else 1),
    }
    print(json.dumps(found))
