"""The exports that are read with no mapping. docs/exports.md says what each was checked against."""

from collections.abc import Collection
from dataclasses import replace

from shipcast.enums import TableName
from shipcast.ingest.reader.layouts import Inheritance, Layout, Override

_BLANK, _FILLED = ("",), ("*",)

_SHOPIFY_ORDERS = Layout(
    "Shopify's order export",
    "orders",
    signature=("Name", "Created at", "Lineitem quantity", "Lineitem sku"),
    columns={
        "order_id": ("Name",),
        "sku": ("Lineitem sku",),
        "quantity": ("Lineitem quantity",),
        "ordered_at": ("Created at",),
        "destination_zip": ("Shipping Zip",),
        "destination_country": ("Shipping Country",),
        "shipping_method": ("Shipping Method",),
    },
    inheritance=Inheritance(
        "Name",
        {"Name": ""},
        (
            *("Created at", "Financial Status", "Fulfillment Status", "Cancelled at", "Canceled at"),
            *("Shipping Method", "Shipping Zip", "Shipping Country"),
        ),
    ),
    skip={
        "cancelled": {
            "Cancelled at": _FILLED,
            "Canceled at": _FILLED,
            "Financial Status": ("refunded", "voided"),
            "Fulfillment Status": ("restocked",),
            "Lineitem fulfillment status": ("restocked",),
        },
        "fulfilled": {"Fulfillment Status": ("fulfilled",), "Lineitem fulfillment status": ("fulfilled",)},
        "on_hold": {"Fulfillment Status": ("on hold",), "Financial Status": ("expired",)},
        "does_not_ship": {"Lineitem requires shipping": ("false",)},
        "partly_fulfilled": {"Lineitem fulfillment status": ("partial",)},
        "partly_refunded": {"Financial Status": ("partially refunded",)},
    },
)
_SHOPIFY_HISTORY = replace(
    _SHOPIFY_ORDERS,
    table="shipments",
    # Its `Location` is the till that took the order, and its `Currency` the customer's.
    columns={**_SHOPIFY_ORDERS.columns, "location": (), "currency": ()},
    skip={
        "does_not_ship": _SHOPIFY_ORDERS.skip["does_not_ship"],
        "unfulfilled": {"Lineitem fulfillment status": ("pending", "unfulfilled", "restocked")},
    },
)

_OPTIONS = tuple(f"Option{number} {part}" for number in (1, 2, 3) for part in ("Name", "Value", "Linked To"))
_SIDES = ("Length", "Width", "Height")
_PACKED = tuple(f"Variant Packed {side}" for side in (*_SIDES, "Dimension Unit"))
_AVAILABLE = (
    "Its stock is what is available, which leaves out the units that open orders hold. To route those same orders, "
    "or to use a ledger, export all states, and map on_hand to `On hand (current)` and safety_stock to "
    "`Unavailable (not editable)`"
)
_SHOPIFY_STATES = Layout(
    "Shopify's inventory export",
    "inventory",
    signature=("Handle", "SKU", "Location"),
    columns={
        "on_hand": ("Available (not editable)", "Available", "On hand (current)", "On hand"),
        "lot": ("Bin name",),
    },
    skip={"not_an_item": {"SKU": _BLANK}},
    remark=_AVAILABLE,
)
_SHOPIFY_AVAILABLE = replace(
    _SHOPIFY_STATES,
    signature=("Handle", "Title", "SKU"),
    columns={},
    fixed_headers=("Handle", "Title", *_OPTIONS, "SKU", "HS Code", "COO", *_PACKED),
)
_SHOPIFY_PRODUCTS = Layout(
    "Shopify's product export",
    "products",
    signature=("Handle", "Variant SKU", "Variant Grams"),
    columns={
        "sku": ("Variant SKU",),
        "weight_kg": ("Variant Grams",),
        "ships": ("Variant Requires Shipping",),
        "sku_type": ("Type",),
        **{f"{side.lower()}_cm": (f"Variant Packed {side}", f"Packed product {side}") for side in _SIDES},
    },
    inheritance=Inheritance("Handle", {"Handle": ""}, ("Type",)),
    skip={"not_an_item": {"Variant SKU": _BLANK}},
)
_SHOPIFY_NEWER_PRODUCTS = replace(
    _SHOPIFY_PRODUCTS,
    signature=("URL handle", "SKU", "Weight value (grams)"),
    columns={
        **_SHOPIFY_PRODUCTS.columns,
        "sku": ("SKU",),
        "weight_kg": ("Weight value (grams)",),
        "ships": ("Requires shipping",),
    },
    inheritance=Inheritance("URL handle", {"URL handle": ""}, ("Type",)),
    skip={"not_an_item": {"SKU": _BLANK}},
)

_MAGENTO = Layout(
    "Magento's source items",
    "inventory",
    signature=("source_code", "sku", "quantity"),
    columns={"location": ("source_code",), "on_hand": ("quantity",)},
    overrides=(Override("status", ("0", "out of stock"), "on_hand", "0"),),
)

_WOOCOMMERCE = Layout(
    "WooCommerce's product export",
    "products",
    signature=("Type", "SKU", "Parent"),
    columns={"sku_type": ("Shipping class",)},
    inheritance=Inheritance(
        "Parent", {"SKU": "", "ID": "id:"}, ("Weight", "Length", "Width", "Height", "Shipping class"), ("", "0")
    ),
    overrides=(Override("Type", ("*virtual*",), "ships", "false"),),
    # A variation without a SKU is sold under its parent's, so a parent is an item if it has a weight.
    optional={"Type": ("variable*",)},
    skip={"not_an_item": {"Type": ("grouped*", "external*"), "SKU": _BLANK}},
)

_AMAZON_ORDERS = Layout(
    "Amazon's order report",
    "orders",
    signature=("order-id", "order-item-id", "purchase-date", "sku"),
    columns={
        "order_id": ("order-id", "amazon-order-id"),
        "quantity": ("quantity-to-ship", "quantity-purchased", "quantity"),
        "ordered_at": ("purchase-date",),
        "promised_date": ("latest-delivery-date",),
        "destination_zip": ("ship-postal-code",),
        "destination_country": ("ship-country",),
        "shipping_method": ("ship-service-level",),
    },
    skip={
        "cancelled": {
            "order-status": ("cancelled", "canceled"),
            "item-status": ("cancelled", "canceled"),
            "is-buyer-requested-cancellation": ("true",),
        },
        "fulfilled": {
            "quantity-to-ship": ("0",),
            "order-status": ("shipped*", "complete", "pending*pick up"),
            "item-status": ("shipped",),
            "shipment-status": ("shipped",),
            "fulfillment-channel": ("Amazon", "AFN"),
        },
        "on_hold": {"order-status": ("pending*",)},
    },
    promises_end_a_day=True,
    remark="Its promise is `latest-delivery-date`. A `promise-date` is the day to ship by, and is not used",
)
_AMAZON_HISTORY = replace(
    _AMAZON_ORDERS,
    table="shipments",
    columns={**_AMAZON_ORDERS.columns, "quantity": ("quantity-purchased", "quantity"), "currency": ()},
    skip={
        "cancelled": {"order-status": ("cancelled", "canceled"), "item-status": ("cancelled", "canceled")},
        "unfulfilled": {"item-status": ("unshipped",), "quantity-shipped": ("0",)},
    },
)
_ALL_ORDERS = ("amazon-order-id", "purchase-date", "order-status", "sku")

LAYOUTS = (
    *(
        _SHOPIFY_ORDERS,
        _SHOPIFY_HISTORY,
        _SHOPIFY_PRODUCTS,
        _SHOPIFY_NEWER_PRODUCTS,
        _SHOPIFY_STATES,
        _SHOPIFY_AVAILABLE,
    ),
    *(_MAGENTO, _WOOCOMMERCE, _AMAZON_ORDERS, _AMAZON_HISTORY),
    *(replace(layout, signature=_ALL_ORDERS) for layout in (_AMAZON_ORDERS, _AMAZON_HISTORY)),
)
"""The first that fits is taken."""


def recognise(plain_headers: Collection[str], table: TableName | None = None) -> Layout | None:
    """The layout with these headers, if there is one for `table` or, by default, for any."""
    return next((each for each in LAYOUTS if table in (None, each.table) and each.fits(plain_headers)), None)
