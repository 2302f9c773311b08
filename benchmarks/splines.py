"""Arbitrary-precision splines against python-flint's dense solver."""

import csv
import statistics
import sys
from pathlib import Path

from flint import arb, arb_mat, ctx

import sthpc
from benchmarks.harness import Verdicts, in_scratch_folder, in_turns, run_job, run_line, write_job

ROOT = Path(__file__).parents[1]
SITES = ROOT / "configs" / "data" / "rbf_sites.csv"
AXIS = {"start": 0, "stop": 10, "step": 0.5}
PEER_DIGITS = 255  # at 250 its RMS has only two of the reference's digits


def sinc_job(folder: Path, count: int, shape: int) -> Path:
    sites = {"data": {"path": str(SITES), "count": count}} if count <= 1280 else {}
    job = {"kind": "rbf", "sinc": {"bandwidth": 0.1}, "spline": {"shape": shape}}
    job |= (sites or {"random_sites": {"count": count}}) | {"grid": {"x": AXIS, "y": AXIS}}
    return write_job(folder / "sinc.toml", job)


def peer_rms(count: int, shape: int, digits: int) -> float:
    """It assembles half of the symmetric matrix, as sthpc does."""
    ctx.dps = digits
    with SITES.open() as file:
        sites = [(arb(x), arb(y)) for x, y in list(csv.reader(file))[1 : count + 1]]
    scale = arb("0.1") / arb(2).sqrt()
    square = arb(shape * shape)

    def row(x: arb, y: arb, others: list[tuple[arb, arb]]) -> list[arb]:
        squares = ((x - a) * (x - a) + (y - b) * (y - b) + square for a, b in others)
        return [(t * t.log()).mid() for t in squares]

    def truth(x: arb, y: arb) -> arb:
        return ((scale * x).sinc() * (scale * y).sinc()).mid()

    matrix = arb_mat(count + 3, count + 3)
    for i, (x, y) in enumerate(sites):
        entries = enumerate(row(x, y, sites[: i + 1]))
        for j, entry in [*entries, *enumerate([arb(1), x.mid(), y.mid()], count)]:
            matrix[i, j] = matrix[j, i] = entry
    sides = arb_mat([[truth(*site)] for site in sites] + [[0]] * 3)
    weights = matrix.solve(sides, algorithm="approx")
    total = arb(0)
    for x, y in ((arb(i) / 2, arb(j) / 2) for i in range(21) for j in range(21)):
        miss = (arb_mat([[*row(x, y, sites), 1, x, y]]) * weights)[0, 0].mid() - truth(x, y)
        total += miss * miss
    return float((total / 441).sqrt())


def against_flint(folder: Path, verdicts: Verdicts) -> None:
    print("1,280 sites, shape 1000, 441 evaluations")
    job = sinc_job(folder, 1280, 1000)
    rms = f"peer_rms(1280, 1000, {PEER_DIGITS})"
    peer = f"from benchmarks.splines import *; print('  its RMS:', {rms}, file=sys.stderr)"
    against_peer = []
    against_one = []
    for attempt in range(3):
        lines = [run_line(job, f"{attempt}-{n}.zarr", "--workers", str(n)) for n in (1, 2)]
        one, two, theirs = in_turns(*lines, [sys.executable, "-c", peer])
        print(f"  1 worker {one:.1f} s, 2 workers {two:.1f} s, python-flint {theirs:.0f} s")
        against_peer.append(theirs / two)
        against_one.append(one / two)
    verdicts.at_least("times python-flint", statistics.median(against_peer), 4)
    verdicts.at_least("two workers against one", statistics.median(against_one), 1.6)


def reference_rows(folder: Path, verdicts: Verdicts) -> None:
    with (ROOT / "tests" / "data" / "rbf_sinc.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if int(row["sites"]) > 160]
    for row in rows:
        print(f"{row['sites']} sites, shape {row['shape']}")
        run_job(sinc_job(folder, int(row["sites"]), int(row["shape"])))
        rms = float(sthpc.open(folder / "sinc.zarr").rmse)
        verdicts.at_most("RMS against the reference", abs(rms / float(row["rms"]) - 1), 1e-7)


def beyond_the_paper(folder: Path, verdicts: Verdicts) -> None:
    print("2,560 seeded sites, shape 1000")
    run = run_job(sinc_job(folder, 2560, 1000))
    found = sthpc.open(folder / "sinc.zarr")
    print(f"  {run.seconds:.0f} s, {run.worker_bytes / 1e6:.0f} MB a worker, ", end="")
    print(f"{run.launcher_bytes / 1e6:.0f} MB in the launcher")
    print(*(f"  {key}: {found.summary[key]}" for key in ("RMS error", "Precision")), sep="\n")


if __name__ == "__main__":
    sys.exit(in_scratch_folder(against_flint, reference_rows, beyond_the_paper))
