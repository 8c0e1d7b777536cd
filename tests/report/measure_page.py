"""How fast a result's page is in headless Chromium: `python tests/report/measure_page.py RESULT`."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import pyomo_dhn as dhn

REPEATS = 5
#: Each is timed until the next frame but one, when it has been drawn. `k` counts the repeats.
STEPS = {
    "Another colouring": 'choose("colouring", k % 2 ? "size" : "velocity")',
    "A search": "search.show(data.ids.consumers.at(-1 - k))",
    "A pan of the whole network": "map.leaflet.panBy([k % 2 ? 60 : -60, 0], { animate: false })",
    "Going to a match": "selection.goTo(kinds.consumers.items.at(-1 - k))",
    "A pan at street level": "map.leaflet.panBy([k % 2 ? 60 : -60, 0], { animate: false })",
}
TIMED = """
    byId("frame").scrollIntoView();
    await pause();
    const k = %d, start = performance.now();
    %s;
    await pause();
    seen.seconds = (performance.now() - start) / 1000;
"""


def measure(folder):
    from browser import opened

    results = dhn.read_results(folder)
    with tempfile.TemporaryDirectory() as scratch:
        page = Path(scratch) / "report.html"
        start = time.perf_counter()
        dhn.write_report(results, page)
        print(f"| Size | {page.stat().st_size / 1e6:.1f} MB |")
        print(f"| Writing it | {time.perf_counter() - start:.2f} s |")
        seconds = {name: [] for name in ("Loading", "The first search", *STEPS)}
        for k in range(REPEATS):
            with opened(page) as tab:
                seconds["Loading"].append(tab.value("performance.now() / 1000"))
                for name, step in {"The first search": STEPS["A search"], **STEPS}.items():
                    seconds[name].append(tab.run(TIMED % (k, step))["seconds"])
    for name, taken in seconds.items():
        print(f"| {name} | {statistics.median(taken):.2f} s |")


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    measure(sys.argv[1])
