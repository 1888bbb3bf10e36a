local function larger(a, b) if a >= b then return a end return b end
local function smaller(a, b) if a <= b then return a end return b end
local function clamp(x) return smaller(larger(x, 10), 90) end
local function square(x) return x * x end
local sum, apply = 0, square
for i = 0, 5999999 do sum = sum + apply(clamp(i % 100)) end
print(sum)
