local cells, total = {}, 0.0
for i = 0, 2047 do cells[i + 1] = (i % 7) * 0.25 end
for _ = 1, 600 do
  for row = 0, 992, 32 do
    for column = 0, 31 do
      local sum = 0.0
      for k = 0, 31 do sum = sum + cells[row + k + 1] * cells[k * 32 + column + 1025] end
      total = total + sum
    end
  end
end
print(math.floor(total))
