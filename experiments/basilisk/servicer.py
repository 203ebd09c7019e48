"""`servicer` with a slow sensor, in Basilisk: `python -m experiments.basilisk.servicer`."""

from typing import Any

from experiments.basilisk.flight import Flight, fly
from experiments.basilisk.plant import BasiliskPlant
from experiments.scoring import RESULTS, TEST_SEED
from experiments.timing import SLOW_SERVICER, THETA
from rtvcbf_gym.support.files import write_csv

FLIGHTS = {"glideslope": 20, "at-port": 6, "at-wall": 2}


def main() -> None:
    rows: list[dict[str, Any]] = []
    for policy, count in FLIGHTS.items():
        for seed in range(TEST_SEED, TEST_SEED + count):
            flight = Flight(seed, "guarded", THETA, policy)
            rows.append(flight._asdict() | fly(flight, SLOW_SERVICER, BasiliskPlant))
            print(*rows[-1].values(), sep="\t", flush=True)
    write_csv(RESULTS / "basilisk_servicer.csv", rows)


if __name__ == "__main__":
    main()
