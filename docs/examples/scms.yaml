# USAID's SCMS Delivery History, as published:
#   shipcast retrain SCMS_Delivery_History_Dataset.csv --config docs/examples/scms.yaml
columns:
  shipments:
    order_id: "PO / SO #"
    carrier: Shipment Mode
    ordered_at: PO Sent to Vendor Date
    promised_date: Scheduled Delivery Date
    delivered_at: Delivered to Client Date
    sku: Item Description
    sku_type: Product Group
    quantity: Line Item Quantity
    location: Manufacturing Site
    service_level: Vendor INCO Term
    weight_kg: Weight (Kilograms)
features:
  Country: text
  Vendor: text
  Line Item Value: number
training:
  window_days: 3650
