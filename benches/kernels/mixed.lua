local sum = 0.0
for i = 0, 15999999 do
  local phase, value = i % 8, nil
  if phase == 7 then
    value = "seven"
    value = #value
  elseif phase < 4 then
    value = phase
  else
    value = 0.5
  end
  sum = sum + value
end
print(math.floor(sum))
