"""What erasing costs the posts of a single machine, and how soon the names are gone."""

import gc
import os
import random
import shutil
import sqlite3
import threading
import time
from contextlib import closing

from ohm_stream.journal.commit import Commit, MarketRow, Stretch
from ohm_stream.journal.schema import CHECKED_COLUMNS, TABLES_OF_A_MARKET, connect
from ohm_stream.journal.tables import Tables
from tests.benchmarks.measure import OHM, report, run
from tests.support.history import CLOSE, http, post, secret, statuses
from tests.support.markets import arrival
from tests.support.processes import until
from tests.support.swap_markets import opening
from tests.web.conftest import Web

JOURNAL_BYTES = int(os.environ.get("JOURNAL_MB", "2048")) << 20
FORGET = {"type": "forget", "before": 10**8, "at": 10**8}
_PATIENCE_S = 900


def size_of(data):
    return (data / "journal.sqlite").stat().st_size


def fill(web, board, more_bytes, meta_bytes):
    """Two hundred people trade in pairs, under random names."""
    rng, size, at = random.Random(board), size_of(web.data) + more_bytes, 0
    post(web.http, board, opening("at-once"))
    while size_of(web.data) < size:
        events, at = [], at + 1
        for _ in range(25 if meta_bytes else 500):
            pair = [f"{secret(board)}{rng.getrandbits(48):x}" for _ in range(2)]
            people = [f"{secret(board)}{number}" for number in rng.sample(range(200), 2)]
            for name, wish, person in zip(pair, pair[::-1], people, strict=True):
                more = {"meta": name.ljust(meta_bytes, ".")} if meta_bytes else {}
                events.append(arrival(name, [wish], id=name, person=person, at=at, **more))
        assert set(statuses(post(web.http, board, events))) == {"accepted"}


def copy_until_full(data, market):
    """Deciding so many small events would take far longer than the measuring."""
    names = []
    with closing(Tables(connect(str(data / "journal.sqlite")))) as tables:
        tables.rows("PRAGMA synchronous = OFF")
        stored = {
            table: tables.rows(
                f"SELECT {CHECKED_COLUMNS.get(table, '*')} FROM {table} WHERE market = ?", market
            )
            for table in ("events", *TABLES_OF_A_MARKET)
        }
        row: MarketRow = tables.market(market)
        while tables.size_bytes() < JOURNAL_BYTES:
            names.append(name := f"copy{len(names)}")
            with tables.transaction():
                feed = [Stretch(name, 0, row.last_notice_id)]
                tables.apply(Commit(markets=[row._replace(name=name)], feed=feed))
                for table, rows in stored.items():
                    copies = [(name, *each[1:]) for each in rows]
                    if table in CHECKED_COLUMNS:
                        tables.insert(table, copies)
                    else:
                        tables.many(f"INSERT INTO {table} VALUES {{}}", copies)
    return names


def holds(data, text):
    for path in filter(os.path.isfile, data.rglob("*")):
        with path.open("rb") as file:
            end = b""
            while read := file.read(1 << 24):
                if text in end + read:
                    return True
                end = read[-len(text) :]
    return False


def measure(web, title, gone, erase, posts_to):
    """`erase` returns once the service has finished, with the time from which to count."""
    waits, is_over, size = [], threading.Event(), size_of(web.data)

    def keep_posting():
        with http(web) as client:
            while not is_over.wait(0.01):
                began = time.perf_counter()
                post(client, posts_to, arrival(name := f"{title}{len(waits)}", [name]))
                waits.append(time.perf_counter() - began)

    gc.collect()
    gc.disable()  # or a pause of this process would count as the service's
    (poster := threading.Thread(target=keep_posting)).start()
    try:
        began = erase()
        took_s = time.perf_counter() - began
        assert poster.is_alive()
    finally:
        is_over.set()
        poster.join()
        gc.enable()
    assert not holds(web.data, secret(gone).encode())
    detail = f"from {size >> 20:,} MB to {size_of(web.data) >> 20:,}"
    report(f"{title}: until no name is left, s", took_s, at_most=60, detail=detail)
    detail = f"of {len(waits):,}, with a median of {sorted(waits)[len(waits) // 2]:.3f}"
    report(f"{title}: the longest post, s", max(waits), at_most=0.5, detail=detail)


def prune(web, title, markets):
    def erase():
        began = time.perf_counter()
        run(*OHM, "prune", "--data", web.data, *(f"--market={market}" for market in markets))
        return began

    measure(web, title, markets[0], erase, "live")


def cut(web, title, board):
    def is_done():
        time.sleep(0.1)
        is_cut = "first_seq" in web.http.get(f"/markets/{board}").json()
        with closing(sqlite3.connect(web.data / "journal.sqlite")) as journal:
            remains = journal.execute("SELECT 1 FROM marks WHERE name = 'remains'").fetchall()
        return is_cut and not remains

    def erase():
        began = time.perf_counter()
        assert statuses(post(web.http, board, FORGET)) == ["accepted"]
        until(is_done, _PATIENCE_S)
        return began

    measure(web, title, board, erase, board)


def erase_a_hundredth(web, meta_bytes):
    kind = "16 KB" if meta_bytes else "small"
    prune(web, f"{kind} events, a prune of 1%", ["pruned"])
    cut(web, f"{kind} events, a cut of 1%", "cut")


def erasing(folder):
    for meta_bytes in (16_000, 0):
        with Web(folder, "--clock", "event") as web:
            for board in ("pruned", "cut"):
                fill(web, board, JOURNAL_BYTES // 100, meta_bytes)
            fill(web, "most", JOURNAL_BYTES * (98 if meta_bytes else 1) // 100, meta_bytes)
            post(web.http, "pruned", CLOSE)
            if not meta_bytes:
                post(web.http, "most", CLOSE)
        copies = [] if meta_bytes else copy_until_full(web.data, "most")
        os.sync()
        with Web(folder, "--clock", "event") as web:
            erase_a_hundredth(web, meta_bytes)
            if meta_bytes:
                cut(web, "16 KB events, a cut of the rest", "most")
            else:
                prune(web, "small events, a prune of the rest", ["most", *copies])
        shutil.rmtree(web.data)


BENCHMARKS = [erasing]
