local seed = 42
local function uniform(limit)
  seed = seed * 48271 % 2147483647
  return seed / 2147483647 * limit
end
local floor, max, sqrt = math.floor, math.max, math.sqrt
local MINUTES_A_KILOMETRE = 1.5
local heap, clock, waits, vans = {}, 0.0, {}, {}
for i = 1, 24 do vans[i] = { x = 0.0, y = 0.0, free_at = 0.0 } end

local function add_event(event)
  local at = #heap + 1
  while at > 1 do
    local parent = floor(at / 2)
    if heap[parent].time <= event.time then break end
    heap[at] = heap[parent]
    at = parent
  end
  heap[at] = event
end

local function take_event()
  local first, last = heap[1], table.remove(heap)
  local at, count = 1, #heap
  while at * 2 <= count do
    local child = at * 2
    if child < count and heap[child + 1].time < heap[child].time then child = child + 1 end
    if last.time <= heap[child].time then break end
    heap[at] = heap[child]
    at = child
  end
  if count > 0 then heap[at] = last end
  return first
end

local function schedule_call()
  add_event({ kind = "call", time = clock + uniform(1.5) })
end

local function district(x, y)
  local column = floor(x / 4) + 1
  return ("ABCDE"):sub(column, column) .. floor(y / 4)
end

local function send_van()
  local x, y = uniform(20), uniform(20)
  local best_van, earliest = nil, math.huge
  for i = 1, #vans do
    local van = vans[i]
    local dx, dy = van.x - x, van.y - y
    local arrival = sqrt(dx * dx + dy * dy) * MINUTES_A_KILOMETRE + max(van.free_at, clock)
    if arrival < earliest then best_van, earliest = van, arrival end
  end
  best_van.x, best_van.y, best_van.free_at = x, y, earliest + uniform(18)
  add_event({ kind = "arrival", time = earliest, called_at = clock, district = district(x, y) })
end

local jobs = 0
schedule_call()
while #heap > 0 do
  local event = take_event()
  clock = event.time
  if event.kind == "call" then
    send_van()
    jobs = jobs + 1
    if jobs < 35000 then schedule_call() end
  else
    waits[event.district] = (waits[event.district] or 0) + (clock - event.called_at)
  end
end
print(floor(clock) .. " " .. floor(waits.C2))
