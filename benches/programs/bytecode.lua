local source = "fib:,get 0,push 2,less,unless recurse,get 0,return,recurse:,get 0,push 1,sub,call1 fib,get 0,push 2,sub,call1 fib,add,return,"
  .. "gcd:,get 1,unless found,get 1,get 0,get 1,mod,set 1,set 0,jump gcd,found:,get 0,return,"
  .. "sum:,push 0,again:,get 0,unless end,get 0,push 5040,call2 gcd,get 1,add,set 1,get 0,push 1,sub,set 0,jump again,end:,get 1,return"

local RETURN = 0
local opcodes, handlers, code, labels = { ["return"] = RETURN }, {}, {}, {}
local values, counter, top, base = {}, 0, 0, 0

-- Runs the function at the address, and replaces its arguments with its result.
local function execute(address, arguments)
  local caller_counter, caller_base = counter, base
  counter, base = address, top - arguments + 1
  while true do
    local opcode = code[counter]
    if opcode == RETURN then break end
    local operand = code[counter + 1]
    counter = counter + 2
    handlers[opcode](operand)
  end
  values[base] = values[top]
  top = base
  counter, base = caller_counter, caller_base
end

local function define(name, handler)
  handlers[#handlers + 1] = handler
  opcodes[name] = #handlers
end

define("push", function(value)
  top = top + 1
  values[top] = value
end)
define("get", function(slot)
  top = top + 1
  values[top] = values[base + slot]
end)
define("set", function(slot)
  values[base + slot] = values[top]
  top = top - 1
end)
define("add", function()
  top = top - 1
  values[top] = values[top] + values[top + 1]
end)
define("sub", function()
  top = top - 1
  values[top] = values[top] - values[top + 1]
end)
define("mod", function()
  top = top - 1
  values[top] = values[top] % values[top + 1]
end)
define("less", function()
  top = top - 1
  values[top] = values[top] < values[top + 1] and 1 or 0
end)
define("jump", function(address) counter = address end)
define("unless", function(address)
  if values[top] == 0 then counter = address end
  top = top - 1
end)
define("call1", function(address) execute(address, 1) end)
define("call2", function(address) execute(address, 2) end)

local function assemble(text)
  local instructions = {}
  for line in text:gmatch("[^,]+") do
    local label = line:match("(.*):")
    if label then
      labels[label] = 2 * #instructions + 1
    else
      instructions[#instructions + 1] = line
    end
  end
  for _, line in ipairs(instructions) do
    local name, operand = line:match("(%S+) ?(.*)")
    code[#code + 1] = opcodes[name]
    code[#code + 1] = labels[operand] or tonumber(operand) or 0
  end
end

local function run(name, argument)
  top = 1
  values[top] = argument
  execute(labels[name], 1)
  return values[top]
end

assemble(source)
print(run("fib", 23) .. " " .. run("sum", 8000))
