"""What the benchmarks share: the tools, the images, timing, and tables."""
import json
import os
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("BUILD", ROOT / "build"))
WORK = Path(os.environ.get("BENCH_DIR", BUILD / "bench"))
TOOLS = ROOT / "tests" / "tools"
TRIAL = WORK / "trial.img"
RUNS = int(os.environ.get("RUNS", "9"))

Command = Sequence[str | Path]
Step = Callable[[], object]

# name: mount options, the workload's arguments, the guest's memory
WORKLOADS = {
    "mail": ("defaults", "1 100000 60 0 mail", "2G"),
    "data": ("data=journal", "2 70000 2000 0 mail", "6G"),
}


def prepare() -> None:
    """Install what is missing, build, and put the tools first in PATH."""
    steps = '. "$1/scripts/packages.sh" && need build bench && build all && build test-programs'
    subprocess.run(["bash", "-c", steps, "-", ROOT], check=True)
    WORK.mkdir(parents=True, exist_ok=True)
    folders = [BUILD / tool for tool in ("mkjfs", "jreplay", "jfsck", "jdebug", "jmount", "examples", "tests/tools")] + [TOOLS]
    os.environ["PATH"] = os.pathsep.join([*map(str, folders), os.environ["PATH"], "/usr/sbin", "/sbin"])


def run(*command: str | Path, statuses: Sequence[int] = (0,)) -> str:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode not in statuses:
        sys.exit(f"{' '.join(map(str, command))}: status {done.returncode}\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout


def new_image(path: Path, size: str, *options: str | Path) -> Path:
    path.unlink(missing_ok=True)
    run("truncate", "-s", size, path)
    run("mke2fs", "-qF", *options, path)
    return path


def crash(image: Path, commands: str, memory: str = "2G") -> None:
    """Run a script in Linux, which has the workload `churn`, and cut the power."""
    churn = WORK / "churn"
    if not churn.exists():
        run("cc", "-O2", "-static", "-o", churn, TOOLS / "churn.c")
    print(f"(letting Linux crash on {image.name})", file=sys.stderr)
    run("env", f"GUEST_MEMORY={memory}", "GUEST_SECONDS=3000", TOOLS / "in-linux", "--add", churn, commands, image)


def cached_image(name: str, make: Callable[[Path], object]) -> Path:
    """An image in the benchmarks' folder, made if it is not there."""
    image = WORK / f"{name}.img"
    if not image.exists():
        partial = image.with_suffix(".partial")
        make(partial)
        partial.rename(image)
    return image


def crashed_image(name: str) -> Path:
    """`mail` or `data`: 3 GiB with a 1 GiB journal."""
    options, workload, memory = WORKLOADS[name]

    def make(path: Path) -> None:
        new_image(path, "3G", "-t", "ext4", "-b", "4096", "-J", "size=1024")
        crash(path, f"mount -t ext4 -o {options} /dev/ubda /mnt; cd /mnt; churn {workload}", memory)

    return cached_image(name, make)


def settle(path: Path, cold: bool = False) -> None:
    """Leave nothing for a timed run to flush but its own writes; if `cold`, nothing cached either."""
    os.sync()
    if cold:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def fresh_copy(source: Path, target: Path, cold: bool = False) -> None:
    target.unlink(missing_ok=True)
    run("cp", "--sparse=always", "--reflink=never", "--no-preserve=mode", source, target)
    settle(target, cold)


def time_once(command: Command, statuses: Sequence[int] = (0,)) -> float:
    start = time.perf_counter()
    status = subprocess.run(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=False).returncode
    seconds = time.perf_counter() - start
    if status not in statuses:
        sys.exit(f"{' '.join(map(str, command))}: status {status}")
    return seconds


def race(*entrants: tuple[Step, Sequence[Any]], runs: int = RUNS, statuses: Sequence[int] = (0,)) -> list[float]:
    """The median seconds of each whole process. They take turns, each after its own untimed step."""
    times: list[list[float]] = [[] for _ in entrants]
    for _ in range(runs):
        for (before, command), own in zip(entrants, times):
            before()
            own.append(time_once(command, statuses))
    return [statistics.median(own) for own in times]


def peak_mib(*command: str | Path) -> float:
    report = WORK / "memory"
    subprocess.run(["time", "-f", "%M", "-o", report, *command], stdout=subprocess.DEVNULL, check=True)
    return int(report.read_text().split()[-1]) / 1024


def ms(seconds: float) -> str:
    return f"{seconds * 1000:,.0f} ms" if seconds >= 0.01 else f"{seconds * 1000:.1f} ms"


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def on_odd_disk(flush_ms: int, *command: str | Path) -> Command:
    """The command with slower flushes. It leaves its counts of calls for `flushes`."""
    return ["env", f"LD_PRELOAD={BUILD}/tests/tools/odd-disk.so", f"DISK_FLUSH_MS={flush_ms}", f"DISK_COUNTS={WORK}/counts", *command]


def flushes() -> int:
    return int((WORK / "counts").read_text().split()[2])


def bytes_written() -> int:
    return int((WORK / "counts").read_text().split()[3])


def script(name: str, lines: Iterable[str]) -> Path:
    (WORK / name).write_text("".join(line + "\n" for line in lines))
    return WORK / name


def host_file(name: str, size: int) -> Path:
    """Seeded bytes that nothing can compress or skip."""
    source = random.Random(name)
    with (WORK / name).open("wb") as file:
        for at in range(0, size, 1 << 20):
            file.write(source.randbytes(min(1 << 20, size - at)))
    return WORK / name


def junk_image(path: Path, mib: int, *options: str | Path) -> Path:
    """A new filesystem in which stale bytes would show."""
    path.write_bytes(b"#" * (mib << 20))
    run("mke2fs", "-qF", "-E", "nodiscard", *options, path)
    return path


def crash_test(base: Path, trace: Path, states: int, *options: str, journal: Path | None = None) -> dict[str, Any]:
    said = run("jdebug", "--json", *(["-j", str(journal)] if journal else []), base, "crash-test", trace,
               "--seed", "1", "--no-save", "--states", str(states), *options, statuses=(0, 4))
    result: dict[str, Any] = json.loads(said)
    return result


def main(doc: str | None, *parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all."""
    named = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= set(named):
        sys.exit(f"{doc}\nusage: {sys.argv[0]} [{'|'.join(named)}]...")
    prepare()
    for name in sys.argv[1:] or named:
        named[name]()
    TRIAL.unlink(missing_ok=True)
