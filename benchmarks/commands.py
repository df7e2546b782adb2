"""Each command's processor time on a small and a large input, beside an earlier commit's.

The logs are of a shipped scenario on another seed. Every command has run once before it is timed.
"""

import argparse
import tempfile

from release import RELEASE, TURNWATCH, processor_s, unpacked

SMALL_S, LARGE_S = 4, 40
VERDICTS = 0, 3, 4, 5
SIMULATE = "simulate wheel-loader --severity 0 --seed 77 --no-truth"
CONFIG = "--config heavy-vehicle"
PYTHON = "from turnwatch.service import analyze; analyze('{log}', 'heavy-vehicle')"
# The words after `turnwatch`, and what makes the small and the large input.
LOGS = {"log": "small.csv"}, {"log": "large.csv"}
COMMANDS = {
    "--version": ("--version", ({},)),
    "simulate": (f"{SIMULATE} --duration {{s}} --out out.csv", ({"s": SMALL_S}, {"s": LARGE_S})),
    "inspect": ("inspect {log}", LOGS),
    "analyze": (f"analyze {{log}} {CONFIG}", LOGS),
    "analyze --report": (f"analyze {{log}} {CONFIG} --report out.html", LOGS),
    "init": ("init {log} --force --out out.toml", LOGS),
    "calibrate": (f"calibrate {{log}} {CONFIG} --out out.toml", LOGS),
    "check": (f"check {CONFIG}", ({},)),
    "maps": (f"maps {CONFIG} --out maps --steps {{n}}", ({"n": 20}, {"n": 100})),
    "campaign": (
        "campaign --config random --seed 77 --restart --jobs 1 --shorts {n}",
        ({"n": 2}, {"n": 20}),
    ),
    "screen": (f"screen {{log}} {CONFIG} --restart --jobs 1", LOGS),
    "analyze() in Python": (None, LOGS),
}
NEW = "screen", "analyze() in Python"  # which the release does not have


def timed_s(template, sizes, environment, folder):
    def words(size):
        if template is None:
            return ["-c", PYTHON.format(**size)]
        return [*TURNWATCH, *template.format(**size).split()]

    return [processor_s(words(size), environment, VERDICTS, folder) for size in sizes[:1] + sizes][
        1:
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=COMMANDS, help=f"of {', '.join(COMMANDS)}")
    parser.add_argument("--against", default=RELEASE, metavar="COMMIT")
    arguments = parser.parse_args()
    release = unpacked(arguments.against)
    print("| command | small (s) | large (s) | times faster, small | large |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for size, duration_s in zip(LOGS, (SMALL_S, LARGE_S), strict=True):
            words = f"{SIMULATE} --duration {duration_s} --out {size['log']}".split()
            processor_s([*TURNWATCH, *words], {}, folder=folder)
        for name in arguments.names:
            now_s = timed_s(*COMMANDS[name], {}, folder)
            before_s = [] if name in NEW else timed_s(*COMMANDS[name], release, folder)
            ratios = [old / new for old, new in zip(before_s, now_s, strict=False)]
            cells = [[*(f"{x:.1f}" for x in each), "", ""][:2] for each in (now_s, ratios)]
            print(f"| `{name}` | {' | '.join(cells[0] + cells[1])} |", flush=True)


if __name__ == "__main__":
    main()
