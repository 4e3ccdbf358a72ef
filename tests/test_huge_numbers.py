"""A number too large for a machine's integers has its plain meaning, or else gets an error that names it."""

import pytest
from pydantic import ValidationError

from shipcast import Order, Shipcast
from shipcast.settings import Section, Settings
from tests.optimisation.orders import random_order, solve
from tests.support import json_lines, shipcast

HUGE = 10**20


def test_a_huge_limit_on_parcels_is_no_limit(retailer):
    def objectives(*flags):
        done = shipcast("route", retailer / "orders.csv", "--data", retailer, "--method", "quoted", *flags)
        return [plan.get("objective") for plan in json_lines(done.stdout)]

    assert objectives("--max-parcels", HUGE) == objectives()
    order = random_order(1, [2, 2], rules=False)
    assert solve(order | {"max_parcels": HUGE}).objective == solve(order).objective > 0


@pytest.mark.parametrize(("units", "status"), [(HUGE, "optimal"), (-HUGE, "unroutable")])
def test_a_programs_own_stock_may_be_any_number(retailer, units, status):
    order = Order(
        order_id="A",
        lines=[{"sku": "SKU-00001", "quantity": 2}],
        destination_zip="10001",
        ordered_at="2026-09-01T10:00",
        promised_date="2026-09-04",
    )
    plan = Shipcast.load(retailer, method="quoted").route(order, stock={"SKU-00001": {"regional-001": units}})
    assert plan.status == status


def test_no_setting_keeps_a_number_that_would_overflow():
    sections = [type(field.default) for field in Settings.model_fields.values() if isinstance(field.default, Section)]
    accepted = {}
    for section in sections:
        for name in section.model_fields:
            try:
                accepted[name] = getattr(section.model_validate({name: HUGE}), name)
            except ValidationError as error:
                assert error.errors()[0]["loc"][0] == name  # noqa: PT017
    numbers = {name: value for name, value in accepted.items() if isinstance(value, int)}
    assert {"max_parcels", "window_days", "stock_cover_days"} <= set(numbers)
    assert all(value <= (36_500 if "days" in name else 2**40) for name, value in numbers.items()), numbers
    assert not {"scenarios", "saa_samples", "realisations", "workers"} & set(numbers)
