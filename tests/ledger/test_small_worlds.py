"""Two processes change one ledger at random, and overtake each other. Each plan is checked against all plans."""

from collections import Counter

import pytest

from shipcast.dispatch.dispatcher import Dispatcher
from shipcast.dispatch.reservations import Reservations
from shipcast.ledger.book import Ledger
from shipcast.ledger.journal import Journal
from shipcast.routing.loading import load_network
from shipcast.settings import Routing, Settings
from tests.routing.small_worlds import LATE_PENALTY, MAX_WAIT_DAYS, World, units_of

pytestmark = pytest.mark.slow

ROUTING = Routing(late_penalty=LATE_PENALTY, early_penalty=0.0, max_wait_days=MAX_WAIT_DAYS)
SETTINGS = Settings(routing=ROUTING)


class Overtaken(World):
    """A world in which something can happen while an order is being planned."""

    meanwhile = None

    def forecast(self, parcels, view="contextual"):
        happening, self.meanwhile = self.meanwhile, None
        if happening:
            happening()
        return super().forecast(parcels, view)


class Shop:
    def __init__(self, seed, folder):
        self.world, tables = Overtaken(seed, folder), load_network(folder, SETTINGS)
        ledgers = [Ledger(Journal(f"sqlite:///{folder}.db"), tables, SETTINGS.ledger) for _ in range(2)]
        self.desks = [Reservations(Dispatcher(tables.network, SETTINGS, self.world, ledger=each)) for each in ledgers]
        self.held = {}

    def taken(self, but=None):
        return sum((units for name, units in self.held.items() if name != but), Counter())

    def reserve(self, desk, order):
        (answer,) = desk.in_turn([order], desk.dispatcher.state())
        choices = self.world.choices(order, True, self.taken(but=order.order_id))
        assert answer.reserved == bool(choices)
        if choices:
            assert answer.plan.objective == pytest.approx(min(each.cost for each in choices))
            self.held[order.order_id] = units_of(answer.plan)
        assert self.world.fits(self.taken())


def test_each_reservation_is_the_best_plan_beside_all_that_are_held(tmp_path):
    seen = Counter()
    for seed in range(12):
        shop = Shop(seed, tmp_path / str(seed))
        world, rng = shop.world, shop.world.rng
        for step in range(8):
            desk, other = rng.permutation(shop.desks)
            name = str(rng.integers(4))
            if name in shop.held and rng.random() < 0.4:
                desk.cancel(name)
                del shop.held[name]
                seen["cancelled"] += 1
                continue
            seen["edited"] += name in shop.held
            if rng.random() < 0.5:
                world.meanwhile = lambda: shop.reserve(other, world.order(f"rival {step}", 1))  # noqa: B023
            shop.reserve(desk, world.order(name, int(rng.integers(1, 3))))
            world.meanwhile = None
        seen["overtaken"] += any(name.startswith("rival") for name in shop.held)
        assert {name: units_of(desk.find(name).plan) for name in shop.held} == shop.held
    assert min(seen.values()) >= 5


def test_a_wave_that_is_overtaken_passes_no_limit(tmp_path):
    codes = Counter()
    for seed in range(100, 112):
        shop = Shop(seed, tmp_path / str(seed))
        world, (desk, other) = shop.world, shop.desks
        orders = [world.order(str(at), units) for at, units in enumerate((2, 1, 1))]
        world.meanwhile = lambda: shop.reserve(other, world.order("rival", 1))  # noqa: B023
        _, answers = desk.wave(orders, desk.dispatcher.state())
        shop.held |= {answer.plan.order_id: units_of(answer.plan) for answer in answers if answer.reserved}
        assert world.fits(shop.taken()), seed
        codes.update(code for answer in answers for code in answer.plan.note_codes)
    assert codes["planned_again"] >= 2


def test_a_retry_that_overtakes_its_request_gives_both_one_answer(tmp_path):
    for seed in range(10):
        shop, answers = Shop(seed, tmp_path / str(seed)), []
        order = shop.world.order("1", 2)
        ask = [lambda desk=desk: answers.extend(desk.in_turn([order], desk.dispatcher.state())) for desk in shop.desks]  # noqa: B023
        shop.world.meanwhile = ask[1]
        ask[0]()
        assert len({str(answer.to_json()) for answer in answers if answer.reserved}) <= 1
        assert len({answer.reserved for answer in answers}) == 1
