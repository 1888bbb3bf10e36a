local seed = 42
local function random(n)
  seed = seed * 48271 % 2147483647
  return seed % n
end
local products = { "Desk lamp", "Notebook", "Mechanical keyboard", "USB cable", "Noise-cancelling headphones", "Mug" }
local countries = { "DE", "FR", "GB", "JP", "US" }
local statuses = { "paid", "paid", "shipped", "shipped", "delivered", "cancelled" }

local function pick(list)
  return list[random(#list) + 1]
end

local last_id = 0
local function make_order()
  last_id = last_id + 1
  local customer = "customer-" .. (random(900) + 1000)
  local product, country, status = pick(products), pick(countries), pick(statuses)
  local quantity = random(9) + 1
  return {
    id = last_id,
    customer = customer,
    product = product,
    shipping_country_code = country,
    status = status,
    quantity = quantity,
    weight_kg = quantity * 0.35,
    unit_price_in_cents = random(12000) + 199,
    discount_percentage = random(4) * 5,
    payment_confirmed = random(10) ~= 0,
  }
end

local function keep_billable(orders)
  local kept = {}
  for _, order in ipairs(orders) do
    if order.payment_confirmed and order.status ~= "cancelled" then kept[#kept + 1] = order end
  end
  return kept
end

local function total_by_customer(orders)
  local totals = {}
  for _, order in ipairs(orders) do
    local total = totals[order.customer]
    if not total then
      total = { orders = 0, items = 0, net_revenue_in_cents = 0 }
      totals[order.customer] = total
    end
    local gross = order.quantity * order.unit_price_in_cents
    local discount = math.floor(gross * order.discount_percentage / 100)
    total.orders = total.orders + 1
    total.items = total.items + order.quantity
    total.net_revenue_in_cents = total.net_revenue_in_cents + gross - discount
    total.last_product_ordered = order.product
  end
  return totals
end

local function write_csv(totals)
  local customers = {}
  for customer in pairs(totals) do customers[#customers + 1] = customer end
  table.sort(customers)
  local lines = { "customer,orders,items,last product,revenue" }
  for _, customer in ipairs(customers) do
    local total = totals[customer]
    lines[#lines + 1] = string.format("%s,%d,%d,%s,%d",
      customer, total.orders, total.items, total.last_product_ordered, total.net_revenue_in_cents)
  end
  return table.concat(lines, "\n"), lines[#lines]
end

local bytes, last_line = 0, nil
for _ = 1, 30 do
  local orders = {}
  for i = 1, 4000 do orders[i] = make_order() end
  local csv
  csv, last_line = write_csv(total_by_customer(keep_billable(orders)))
  bytes = bytes + #csv
end
print(bytes .. " " .. last_line)
