"""The service against its own OpenAPI schema."""

import pytest
import schemathesis
from hypothesis import HealthCheck, given, seed, settings
from schemathesis.specs.openapi.checks import positive_data_acceptance

from tests.ledger.desk import Desk, body
from tests.routing.shop import shop

pytestmark = pytest.mark.slow

HOST = {"Host": "localhost"}


@pytest.fixture(scope="module")
def service(tmp_path_factory, model):
    folder = tmp_path_factory.mktemp("schema")
    return Desk(shop(folder / "shop"), model, f"sqlite:///{folder}/ledger.db")


@pytest.fixture(scope="module")
def api(service):
    return schemathesis.openapi.from_asgi("/openapi.json", service.app, headers=HOST)


@pytest.mark.parametrize("mode", list(schemathesis.GenerationMode))
def test_no_request_gets_a_server_error_or_an_answer_outside_the_schema(api, mode):
    """A schema cannot say which SKUs and dates go together, so a request that it allows may still get 422."""
    operations = [each.ok() for each in api.get_all_operations()]
    assert len(operations) == 10
    for operation in (each for each in operations if each.body or (each.path_parameters and mode.is_positive)):

        @seed(0)
        @settings(max_examples=20, deadline=None, database=None, suppress_health_check=list(HealthCheck))
        @given(operation.as_strategy(generation_mode=mode))
        def check(case):
            case.call_and_validate(headers=HOST, excluded_checks=[positive_data_acceptance])

        check()


def test_the_answers_for_a_real_order_are_within_the_schema(api):
    """A random request seldom names a SKU that the shop has."""
    order, path = body("1", {"X": 2, "Y": 1}, min_on_time=0.5), {"path_parameters": {"order_id": "1"}}
    cases = [
        api["/promise"]["POST"].Case(body=order | {"menu": True, "confidence": 0.5}),
        api["/route"]["POST"].Case(body=order | {"reserve": True, "explain": True}),
        api["/orders/{order_id}"]["GET"].Case(**path),
        api["/orders/{order_id}/reject"]["POST"].Case(**path, body={"location": "B"}),
        api["/orders/{order_id}"]["DELETE"].Case(**path),
    ]
    for case in cases:
        assert case.call_and_validate(headers=HOST).status_code == 200
