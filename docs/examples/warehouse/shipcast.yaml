files:
  locations: {query: "select code as location, zip, units_a_day as capacity from sites", database: ${WAREHOUSE_URL}}
  products: {query: "select sku, weight_kg from items", database: ${WAREHOUSE_URL}}
  inventory: {query: "select sku, site as location, units as on_hand from stock", database: ${WAREHOUSE_URL}}
  carriers: ../shop/carriers.csv
  rates: ../shop/rates.csv
promise: 5 business days
routing: {method: quoted}
