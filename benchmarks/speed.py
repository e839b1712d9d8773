"""Speed and cost, beside each peer in the same run: python -m benchmarks.speed [PART ...] [--rounds N]"""

import argparse

from mrs.loading import load

PARTS = {
    "bus": "benchmarks.bus:main",
    "arrays": "benchmarks.arrays:main",
    "services": "benchmarks.services:main",
    "latency": "benchmarks.pipeline:latencies",
    "cost": "benchmarks.pipeline:costs",
    "start": "benchmarks.pipeline:starts",
    "process": "benchmarks.process_speed:main",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    for part in args.parts or PARTS:
        print(f"\n== {part}: median of {args.rounds} rounds (least to most)", flush=True)
        load(PARTS[part])(args.rounds)
