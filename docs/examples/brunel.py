"""Converts the Supply Chain Logistics Problem workbook (Kalganova and Dzalbs, Brunel University London, CC BY 4.0).

    python docs/examples/brunel.py supply-chain-logistics.xlsx brunel
    shipcast route brunel/orders.parquet --data brunel --method on-time-greedy

Its freight is priced by a consignment's weight, and its plants are limited in orders a day. So each order becomes one
unit of a SKU of its own. docs/your-own-data.md lists what is lost on the way.
"""

import sys
from pathlib import Path

import polars as pl


def convert(workbook: Path, folder: Path) -> None:
    sheets = pl.read_excel(workbook, sheet_id=0, raise_if_empty=False)
    sheets = {
        name: sheet.rename(str.strip).with_columns(pl.col(pl.String).str.strip_chars())
        for name, sheet in sheets.items()
    }
    orders = sheets["OrderList"].with_columns(sku=pl.format("{} for {}", "Product ID", "Order ID"))

    # A plant listed under VmiCustomers serves only those customers.
    reserved = sheets["VmiCustomers"].group_by("Plant Code").agg("Customers")
    stocked = orders.join(sheets["ProductsPerPlant"], "Product ID", suffix=" that makes it").rename(
        {"Plant Code that makes it": "location"}
    )
    stocked = stocked.join(reserved, left_on="location", right_on="Plant Code", how="left")
    stocked = stocked.filter(pl.col("Customers").list.contains(pl.col("Customer")).fill_null(True))

    # Its bands are priced by the kilogram. Ours have one price, so each is cut into steps of a tenth.
    rates = sheets["FreightRates"].join(sheets["PlantPorts"], left_on="orig_port_cd", right_on="Port")
    rates = rates.join(pl.DataFrame({"step": [0.5 * 1.1**power for power in range(90)]}), how="cross")
    top = pl.min_horizontal("max_wgh_qty", "step")
    rates = rates.filter(pl.col("step") >= pl.col("minm_wgh_qty"))
    rates = rates.select(
        carrier=pl.format("{} {} {} via {}", "Carrier", "svc_cd", "mode_dsc", "orig_port_cd"),
        location="Plant Code",
        max_weight_kg=top,
        price=pl.max_horizontal("minimum cost", pl.col("rate") * top),
        transit_days="tpt_day_cnt",
    )
    rates = rates.sort("price", "transit_days", "carrier").unique(
        ["carrier", "location", "max_weight_kg"], keep="first", maintain_order=True
    )

    plants = sheets["WhCapacities"]
    tables = {
        "orders": orders.select(
            "sku",
            order_id=pl.col("Order ID").cast(pl.String),
            quantity=1,
            ordered_at="Order Date",
            promised_date=pl.col("Order Date") + pl.duration(days="TPT"),
        ),
        "products": orders.select("sku", weight_kg="Weight"),
        "inventory": stocked.select("sku", "location", on_hand=1),
        "locations": plants.select(location="Plant ID", capacity="Daily Capacity"),
        "carriers": rates.select("carrier", consolidation_discount=0).unique(maintain_order=True),
        "rates": rates,
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.write_parquet(folder / f"{name}.parquet")


if __name__ == "__main__":
    convert(Path(sys.argv[1]), Path(sys.argv[2]))
