"""`compare` over many logs or seeds, on any executor, with confidence intervals."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from multiprocessing import get_context
from statistics import fmean
from typing import Any

from ohm_stream.analysis.compare.by_mechanism import Progress, compare
from ohm_stream.analysis.compare.own_settings import OwnMarket, OwnSettings
from ohm_stream.analysis.compare.setups import Setup, margin
from ohm_stream.analysis.compare.verdict import judged
from ohm_stream.analysis.compare.what_if import what_if
from ohm_stream.analysis.log_reading import read_markets
from ohm_stream.analysis.report.tables import way_of
from ohm_stream.analysis.simulate import Model, simulate
from ohm_stream.formats.files import missing_extra
from ohm_stream.formats.logs import ReadLog
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.errors import Rejected, Unusable
from ohm_stream.market.settings import Spec
from ohm_stream.runtime.posix import HAS_POSIX

_SHARES_OF_MOST = ("of_hindsight", "of_safe_hindsight")
MEASURES = ("better", "unchanged", "worse", "first_choice", "mean_rank", "trades", *_SHARES_OF_MOST)
_DASK_CONNECT_S = 10
_MOST_JOBS_ON_WINDOWS = 61
_SETTINGS_VARY = (
    "The windows of ttc-scheduled and the time of ttc-threshold were chosen to suit each run, "
    "unless its log sets them. Add --json to see the values."
)


def run_one(
    source: ReadLog | Model, specs: Sequence[Spec], market: str | None, with_what_if: bool
) -> dict[str, Any]:
    rejections: list[tuple[str, str]] = []

    def note(rejection: Rejected) -> None:
        rejections.append((rejection.code, rejection.message))

    name = source.name if isinstance(source, ReadLog) else f"seed {source.seed}"
    events = source if isinstance(source, ReadLog) else map(encode, simulate(source))
    try:
        markets = read_markets(events, note, market=market, any_arrival=True)
    except Unusable as error:
        raise Unusable(f"{name}: {error}") from None
    run = {"name": name, "rejections": rejections} | compare(markets, specs, note).summary
    run["own"] = [*map(OwnMarket.of, markets)] if isinstance(source, ReadLog) else []
    return run | {"what_if": what_if(markets, specs)} if with_what_if else run


@contextmanager
def executor(jobs: int, dask: str | None) -> Iterator[Executor | None]:
    if dask:
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("--dask", "dask") from None
        try:
            client = Client(dask, timeout=_DASK_CONNECT_S)
        except (OSError, ValueError):
            raise Unusable(f"--dask: no scheduler answers at {dask}: check the address") from None
        with client, client.get_executor(pure=False) as on_dask:
            yield on_dask
    elif jobs > 1:
        jobs = jobs if HAS_POSIX else min(jobs, _MOST_JOBS_ON_WINDOWS)
        with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
            try:
                yield pool
            finally:
                pool.shutdown(cancel_futures=True)
    else:
        yield None


def sweep(
    sources: Sequence[ReadLog | Model],
    specs: Sequence[Spec],
    market: str | None,
    pool: Executor | None,
    progress: Progress,
    *,
    with_what_if: bool = False,
    needs: Sequence[str] = (),
) -> dict[str, Any]:
    """Runs are summed in the order given, so that no figure depends on the executor."""
    runs: list[dict[str, Any]] = []
    if pool is None:
        for source in sources:
            runs.append(run_one(source, specs, market, with_what_if))
            progress("runs", len(runs), len(sources))
    else:
        futures: list[Future[Any]] = [
            pool.submit(run_one, s, specs, market, with_what_if) for s in sources
        ]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress("runs", done, len(sources))
        runs = [future.result() for future in futures]
    rows: dict[str, dict[int, dict[str, Any]]] = {}
    for number, run in enumerate(runs):
        for row in run["mechanisms"]:
            rows.setdefault(way_of(row) or row["spec" if specs else "mechanism"], {})[number] = row
    notes = [f"Each figure is the mean of {len(runs):,} runs, ± its 95% confidence interval."]
    if not specs and not all("settling" in run for run in runs):
        notes.append(_SETTINGS_VARY)
    means = [_mean_row(name, [*each.values()]) for name, each in rows.items()]
    notes += [
        f"{row['spec']} was tried in only {row['runs']:,} of the {len(runs):,} runs."
        for row in means
        if row["runs"] < len(runs)
    ]
    # A run's notes on mechanisms have its own figures. Those on ways to settle hold for any.
    notes += dict.fromkeys(note for run in runs if "settling" in run for note in run["notes"])
    agents = sum(run["agents"] for run in runs)
    summary = {"agents": agents, "mechanisms": means, "notes": notes, "runs": runs}
    if with_what_if:
        summary["what_if"] = _mean_what_if(runs)
    # Only rows of the same runs can be set against each other. If some logs settle together, the
    # verdict is for those, which no mechanism that settles alone may serve.
    ways = [each for each, mean in zip(rows.values(), means, strict=True) if "settle" in mean]
    fullest, owns = max(ways or rows.values(), key=len).keys(), [run.pop("own") for run in runs]
    setups = [
        Setup(mean, [*each.values()], [runs[number]["agents"] for number in each])
        for mean, each in zip(means, rows.values(), strict=True)
        if each.keys() == fullest
    ]
    own = OwnSettings([market for number in fullest for market in owns[number]])
    return judged(summary, own, needs, setups)


def _mean_what_if(runs: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    kinds: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for row in (row for run in runs for row in run["what_if"]):
        kinds.setdefault((row["change"], row["settle"], row["spec"]), []).append(row)
    means = []
    for rows in kinds.values():
        counts = [key for key, value in rows[0].items() if isinstance(value, int | float)]
        mean = rows[0] | {key: fmean(row[key] for row in rows) for key in counts}
        mean.pop("draws", None)
        means.append(
            mean | {"runs": len(rows), "ci95": {"more": margin([r["more"] for r in rows])}}
        )
    return means


def _mean_row(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    mean = {"mechanism": rows[0]["mechanism"]}
    mean["guarantees"] = min((row["guarantees"] for row in rows), key=len)
    mean |= {"spec": name, "runs": len(rows), "ci95": {}}
    if "settle" in rows[0]:
        mean |= {key: rows[0][key] for key in ("settle", "spec")}
    mean |= next(({"as_answered": x["as_answered"]} for x in rows if "as_answered" in x), {})
    mean["ranks"] = [fmean(shares) for shares in zip(*(row["ranks"] for row in rows), strict=True)]
    for measure in MEASURES:
        values = [row[measure] for row in rows]
        values = [] if None in values else values
        mean[measure] = fmean(values) if values else None
        mean["ci95"][measure] = margin(values)
    waits = [row["median_wait_s"] for row in rows if row["median_wait_s"] is not None]
    mean["median_wait_s"] = fmean(waits) if waits else None
    return mean
