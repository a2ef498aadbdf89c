"""What the page's search box finds."""

from tests.support.markets import arrival, departure
from tests.support.swap_markets import opening, vacancy


def search(routes, text, **query):
    return routes.http.get("/page/search", params={"text": text, **query}).json()


def test_any_part_of_a_name_in_any_case_and_without_accents(routes):
    people = [
        arrival("Zoë", item="Łódź 5", person="İpek Søren"),
        arrival("ΟΔΥΣΣΕΎΣ", item="100%_off"),
        arrival("Nguyễn", item="O\u2019Neil Hall"),
    ]
    routes.post([opening(), vacancy("Straße"), *people, departure("Zoë")], "North-Wing")
    for text, found in {
        "H-w": [("market", "North-Wing")],
        " ZOE ": [("agent", "Zoë")],
        "zoe\u0308": [("agent", "Zoë")],
        "guyen": [("agent", "Nguyễn")],
        "σευς": [("agent", "ΟΔΥΣΣΕΎΣ")],
        "ipek sor": [("person", "İpek Søren")],
        "lodz": [("item", "Łódź 5")],
        "o'neil": [("item", "O\u2019Neil Hall")],
        "STRASSE": [("item", "Straße")],
        "%": [("item", "100%_off")],
        "z_e": [],
        "\u0308": [],
    }.items():
        assert [(hit["kind"], hit["name"]) for hit in search(routes, text)["hits"]] == found, text


def test_a_whole_name_and_the_open_market_come_first_among_many(routes):
    routes.post([arrival(f"ana-{n}") for n in range(2500)] + [arrival("zana"), arrival("Ana")], "a")
    routes.post([arrival("diana-from-next-door")], "b")
    found = search(routes, "ana", market="b")
    assert [hit["name"] for hit in found["hits"][:3]] == ["Ana", "diana-from-next-door", "ana-0"]
    assert (len(found["hits"]), found["more"], found["whole"]) == (20, True, True)
    assert [hit["name"] for hit in search(routes, "zan")["hits"]] == ["zana"]


def test_a_person_and_an_item_are_each_one_hit(routes):
    offers = [
        arrival(f"ana-{n}", person="Ana", item="banana" if n else "cabana") for n in range(30)
    ]
    roster = {"type": "book", "id": "1", "person": "Diana", "item": "mon"}
    rules = opening("together", "sd-safe:longest=2", copies=True, calendars=True)
    offers[2:] = [each | {"item": f"x{n}"} for n, each in enumerate(offers[2:])]
    routes.post([rules, *offers, arrival("bo", item="banana"), roster, arrival("Ana", item="y")])
    found = [(x["kind"], x["name"], x["agent"]) for x in search(routes, "ana")["hits"]]
    assert found == [
        ("person", "Ana", None),
        ("person", "Diana", None),
        ("item", "banana", None),
        ("item", "cabana", "ana-0"),
    ]
    assert search(routes, "ana-7")["hits"][0]["agent"] == "ana-7"
