"""Each command on ten times the data, and a million readings: python benchmarks/growth.py [million | COMMAND ...]

Every run is a fresh process on one core, at one, four and ten times a size. The cost of one more item is compared
between the two steps, which leaves out the fixed cost of starting. Linear growth gives 1, and quadratic 2.8.
This script imports no numerical package, as a child's peak memory is never below its parent's.
"""

import json
import random
import struct
import sys
import tempfile
import wave
from pathlib import Path

from measuring import PLAIN, run

MODEL = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"wear": {"shape": 2, "scale": 0.25}}}
PLAN = "[system]\nfailure_level = {}\n[costs]\ninspection = 2\npreventive = 100\ncorrective = 600\ndowntime = 50\n"
LIMIT, STEEPEST = 1000, 1.6


def readings(folder, units, each=100):
    if not (folder / (name := f"{units}x{each}.csv")).exists():
        run(f"simulate model.json --units {units} --until {each - 1} --step 1 -o {name}", folder)
    return name


def snapshots(folder, count):
    (own := folder / f"snapshots{count}").mkdir()
    samples = struct.pack("<40960h", *(random.randint(-3000, 3000) for _ in range(40960)))
    for k in range(count):
        with wave.open(str(own / f"{k}.wav"), "wb") as file:
            file.setparams((2, 2, 20_000, 0, "NONE", ""))
            file.writeframes(samples)
    return own.name


def fitted(folder, units):
    run(f"fit gamma {readings(folder, units)} -o fit{units}.json", folder)
    return f"fit{units}.json"


def components(folder, count):
    parts = {f"c{k}": MODEL["components"]["wear"] for k in range(count)}
    (folder / f"{count}.json").write_text(json.dumps(MODEL | {"components": parts}))
    return f"{count}.json"


def fleet(folder, groups):
    lines = (folder / readings(folder, 5 * groups, 20)).read_text().splitlines()
    rows = [f"site,{lines[0]}", *(f"g{k // 100},{line}" for k, line in enumerate(lines[1:]))]
    (folder / f"fleet{groups}.csv").write_text("\n".join(rows))
    return f"fleet{groups}.csv"


CASES = {
    "simulate": ("units", 5000, lambda _, n: f"simulate model.json --units {n} --until 99 --step 1 -o x.csv"),
    "features": ("snapshots", 1000, lambda at, n: f"features {snapshots(at, n)} -o x.csv"),
    "fit": ("units", 10_000, lambda at, n: f"fit gamma {readings(at, n)}"),
    "compare": ("units", 10_000, lambda at, n: f"compare {readings(at, n)} {PLAIN}"),
    "compare-all": ("units", 100, lambda at, n: f"compare {readings(at, n)}"),
    "analyze": ("units", 10_000, lambda at, n: f"analyze {readings(at, n)} {PLAIN} --plan plan.toml --out out"),
    "analyze-by": ("groups", 10, lambda at, n: f"analyze {fleet(at, n)} --by site {PLAIN} --out out{n}"),
    "predict": ("units", 400, lambda at, n: f"predict model.json {readings(at, n)} --failure-level 80"),
    "backtest": ("units", 50, lambda at, n: f"backtest {readings(at, n)} --kind gamma --failure-level 30"),
    "optimize": ("units fitted", 1000, lambda at, n: f"optimize {fitted(at, n)} plan.toml"),
    "evaluate": ("components", 6, lambda at, n: f"evaluate {components(at, n)} fixed.toml --method simulation"),
    "sensitivity": ("values", 5, lambda _, n: f"sensitivity model.json plan.toml --vary costs.inspection=1:{n}:1"),
}


def steepening(costs):
    """None if they hardly grow."""
    small, middle, large = costs
    return ((large - middle) / 6) / max((middle - small) / 3, 1e-9) if large > 1.5 * small else None


def growth(folder, name):
    what, size, line = CASES[name]
    seconds, _, peaks = zip(*(run(f"{line(folder, k * size)} --jobs 1", folder) for k in (1, 4, 10)), strict=True)
    ratios = [steepening(seconds), steepening(peaks)]
    print(
        f"{name}, {size:,} to {10 * size:,} {what}: {', '.join(f'{each:.1f}' for each in seconds)} s;",
        f"{', '.join(f'{each:.0f}' for each in peaks)} MB;",
        f"ratios {', '.join('flat' if each is None else f'{each:.1f}' for each in ratios)}",
        flush=True,
    )
    return all(each is None or each <= STEEPEST for each in ratios)


def million(folder):
    peaks = []
    for units in (1, 1000, 100_000):
        seconds, _, peak = run(f"compare {readings(folder, units, 1_000_000 // units)} {PLAIN}", folder)
        print(f"A million readings of {units:,} units, fitted and ranked: {seconds:.1f} s, {peak:.0f} MB", flush=True)
        peaks.append(peak)
    return max(peaks) < LIMIT


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.json").write_text(json.dumps(MODEL))
        (folder / "plan.toml").write_text(PLAN.format(40))
        (folder / "fixed.toml").write_text(PLAN.format(40) + "[policy]\ninterval = 4\npreventive = 35\n")
        wanted = sys.argv[1:] or ["million", *CASES]
        missed = [each for each in wanted if not (million(folder) if each == "million" else growth(folder, each))]
    print(f"Targets: under {LIMIT} MB, and no ratio over {STEEPEST}. {f'MISSED: {missed}' if missed else 'Met'}.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
