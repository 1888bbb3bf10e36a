local seed = 42
local function random(n)
  seed = seed * 48271 % 2147483647
  return seed % n
end
local byte, sub, min = string.byte, string.sub, math.min

local function any_letter(letters)
  local at = random(#letters) + 1
  return sub(letters, at, at)
end

local commonness = {}
for _ = 1, 6000 do
  local word = ""
  for _ = 1, random(3) + 3 do word = word .. any_letter("bcdfgklmnprstv") .. any_letter("aeiou") end
  commonness[word] = random(1000) / 1000
end

local function mistype(word)
  local at = random(#word) + 1
  return sub(word, 1, at - 1) .. any_letter("abcdefghijklmnopqrstuvwxyz") .. sub(word, at + 1)
end

local function trigrams(word)
  local marked, found = "^" .. word .. "$", {}
  for i = 1, #word do found[i] = sub(marked, i, i + 2) end
  return found
end

local words, index = {}, {}
for word in pairs(commonness) do words[#words + 1] = word end
table.sort(words)
for _, word in ipairs(words) do
  for _, trigram in ipairs(trigrams(word)) do
    local holders = index[trigram] or {}
    holders[#holders + 1] = word
    index[trigram] = holders
  end
end

local function find_candidates(typed)
  local candidates, shared = {}, {}
  for _, trigram in ipairs(trigrams(typed)) do
    local holders = index[trigram]
    if holders then
      for i = 1, #holders do
        local word = holders[i]
        local count = (shared[word] or 0) + 1
        if count == 2 then candidates[#candidates + 1] = word end
        shared[word] = count
      end
    end
  end
  return candidates
end

local row = {}
local function edit_distance(a, b)
  for j = 1, #b do row[j] = j end
  for i = 1, #a do
    local letter, left, diagonal = byte(a, i), i, i - 1
    for j = 1, #b do
      local above = row[j]
      left = min(left + 1, above + 1, letter == byte(b, j) and diagonal or diagonal + 1)
      row[j], diagonal = left, above
    end
  end
  return row[#b]
end

local function suggest(typed)
  local best, lowest_cost = typed, 10.0
  for _, word in ipairs(find_candidates(typed)) do
    local cost = edit_distance(typed, word) - commonness[word]
    if cost < lowest_cost then best, lowest_cost = word, cost end
  end
  return best, lowest_cost
end

local corrected, total_cost = 0, 0
for _ = 1, 500 do
  local intended = words[random(#words) + 1]
  local best, cost = suggest(mistype(intended))
  total_cost = total_cost + cost
  if best == intended then corrected = corrected + 1 end
end
print(#words .. " " .. corrected .. " " .. math.floor(total_cost))
