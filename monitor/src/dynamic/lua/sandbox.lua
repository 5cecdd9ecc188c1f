-- What a model can see, and how its functions are called. Only this file has Lua's whole library.

local getinfo, getupvalue = debug.getinfo, debug.getupvalue
local create, resume = coroutine.create, coroutine.resume

-- A function in C cannot be interrupted, so it is not given more than about this many steps of work.
local MOST_WORK = 2e8

-- The hook looks at the clock only so often, so a loop in C also has to be short if it is called in a loop.
local LONGEST_LIST = 1 << 22

local function copy(from, names)
  local to = {}
  for name in names:gmatch("%S+") do
    to[name] = from[name]
  end
  return to
end

-- Left out: files, clocks, randomness, loading code, metatables, raw access, the collector, and all that catches errors.
local env = copy(_G, "assert error ipairs select tonumber type")
env.math = copy(math, [[abs acos asin atan ceil cos deg exp floor fmod huge log max maxinteger min mininteger modf pi
  rad sin sqrt tan tointeger type ult]])
env.string = copy(string, "byte char len lower pack packsize reverse sub unpack upper")
env.table = copy(table, "concat pack unpack")
env.utf8 = copy(utf8, "char charpattern codepoint codes len offset")

-- Tables in order. Lua's own order depends on a random seed and on addresses.

-- The table that has the entries of `t`, which may be frozen.
local function entries(t)
  if type(t) ~= "table" then
    error("a table is needed, not " .. type(t))
  end
  local frozen = getmetatable(t)
  return frozen and frozen.entries or t
end

local function kind_of_key(key)
  local kind = type(key)
  if kind == "table" or kind == "function" then
    error("a table whose keys are " .. kind .. "s has no order")
  end
  return kind
end

local function is_before(a, b)
  local kind, other = type(a), type(b)
  if kind ~= other then
    return kind < other
  elseif kind == "number" or kind == "string" then
    return a < b
  end
  return tostring(a) < tostring(b)
end

function env.pairs(t)
  local keys, count, kinds = {}, 0, nil
  for key in next, entries(t) do
    local kind = kind_of_key(key)
    count, kinds = count + 1, (kinds == nil or kinds == kind) and kind
    keys[count] = key
  end
  table.sort(keys, kinds ~= "number" and kinds ~= "string" and is_before or nil)
  local at = 0
  return function()
    repeat
      at = at + 1
    until at > count or t[keys[at]] ~= nil
    return keys[at], t[keys[at]]
  end
end

function env.next(t, after)
  local least
  for key in next, entries(t) do
    kind_of_key(key)
    if (after == nil or is_before(after, key)) and (least == nil or is_before(key, least)) then
      least = key
    end
  end
  if least == nil then
    return nil
  end
  return least, t[least]
end

local function check_length(length)
  if length > LONGEST_LIST then
    error("a list is too long")
  end
end

-- A stable merge sort. Lua's own picks its pivots by the clock.
function env.table.sort(list, is_less)
  is_less = is_less or function(a, b) return a < b end
  local count, width = #list, 1
  check_length(count)
  while width < count do
    local from = table.move(list, 1, count, 1, {})
    for first = 1, count, 2 * width do
      local left, right, last = first, first + width, math.min(first + 2 * width - 1, count)
      for at = first, last do
        if left < first + width and (right > last or not is_less(from[right], from[left])) then
          list[at], left = from[left], left + 1
        else
          list[at], right = from[right], right + 1
        end
      end
    end
    width = 2 * width
  end
end

-- A table with holes can have nearly any length.
for _, name in ipairs { "insert", "remove" } do
  local shift = table[name]
  env.table[name] = function(list, ...)
    check_length(#list)
    return (shift(list, ...))
  end
end

function env.table.move(from, first, last, ...)
  check_length(last + 0.0 - first)
  return (table.move(from, first, last, ...))
end

-- Text without addresses.

local function check_printable(value)
  if type(value) == "table" or type(value) == "function" then
    error("a " .. type(value) .. " has no text but its address")
  end
end

function env.tostring(value)
  check_printable(value)
  return (tostring(value))
end

function env.string.format(format, ...)
  if string.find(string.gsub(format, "%%%%", ""), "%%[-%d]*p") then
    error("`%p` would give an address")
  end
  local values = table.pack(...)
  for at = 1, values.n do
    check_printable(values[at])
  end
  return (string.format(format, ...))
end

-- The memory limit stops any other repetition.
function env.string.rep(text, count, separator)
  if text == "" and (separator or "") == "" then
    return ""
  end
  return (string.rep(text, count, separator))
end

-- How many items of `pattern` can match texts of different lengths.
local function choices_in(pattern)
  local choices, at, set = 0, 1, nil
  while at <= #pattern do
    local char, following = string.sub(pattern, at, at), string.sub(pattern, at + 1, at + 1)
    if char == "%" and not set and string.find(following, "[b%d]") then
      choices, at = choices + 1, at + (following == "b" and 3 or 1)
    elseif char == "%" then
      at = at + 1
    elseif set then
      set = (char ~= "]" or at == set) and set
    elseif char == "[" then
      set = at + (following == "^" and 2 or 1) -- The first character of a set may be `]`.
    elseif string.find(char, "[-*+?]") then
      choices = choices + 1
    end
    at = at + 1
  end
  return choices
end

-- Matching backtracks. At worst it tries every way to share the text among the start and the choices.
for _, name in ipairs { "find", "match", "gmatch", "gsub" } do
  local match = string[name]
  env.string[name] = function(text, pattern, ...)
    local length, spelt = #tostring(text), tostring(pattern)
    local is_plain = name == "find" and select(2, ...)
    local work = #spelt + 0.0
    for choice = 1, 1 + (is_plain and 0 or choices_in(spelt)) do
      work = work * (length + choice) / choice
    end
    local replacement = name == "gsub" and ...
    if type(replacement) == "string" then
      work = work + (length + 1.0) * #replacement
    end
    if work > MOST_WORK then
      error("this pattern could take too long on a text of this length")
    end
    return match(text, pattern, ...)
  end
end

getmetatable("").__index = env.string

local function refuse_undefined(_, name)
  error("`" .. tostring(name) .. "` is not defined, or a model cannot have it")
end
setmetatable(env, { __index = refuse_undefined })

-- No memory between calls.

-- What has been frozen, and the library's functions, whose variables are not the model's.
local is_done = {}
for _, library in ipairs { env, env.string, env.table } do
  for _, value in next, library do
    is_done[value] = type(value) == "function" or nil
  end
end

-- Each local variable that the model's functions have captured, with its value.
local captured = {}

local function refuse_change()
  error("a global or a table outside the state is changed; keep it in the state, or make it local")
end

local function frozen_length(t)
  return getmetatable(t).length
end

-- Makes every table that `value` leads to read-only, and notes every captured variable.
local function freeze(value)
  local kind = type(value)
  if kind == "userdata" then
    error("an iterator is kept outside the state")
  elseif kind ~= "table" and kind ~= "function" or is_done[value] then
    return
  end
  is_done[value] = true
  if kind == "function" then
    for index = 1, getinfo(value, "u").nups do
      local _, held = getupvalue(value, index)
      captured[#captured + 1] = { value, index, held }
      freeze(held)
    end
    return
  end
  local held, length = setmetatable({}, getmetatable(value)), 0
  for key, item in next, value do
    held[key], value[key] = item, nil
    freeze(key)
    freeze(item)
  end
  -- Around a hole, Lua's own length would depend on the order in which the entries were moved.
  while rawget(held, length + 1) ~= nil do
    length = length + 1
  end
  local frozen = { entries = held, length = length, __index = held, __len = frozen_length, __newindex = refuse_change }
  setmetatable(value, frozen)
end

local function finish(thread, has_returned, ...)
  if not has_returned then
    return thread, ...
  end
  for at = 1, #captured do
    local variable = captured[at]
    local name, value = getupvalue(variable[1], variable[2])
    if value ~= variable[3] then
      return thread, "`" .. name .. "` is changed, which is outside the state; keep it in the state"
    end
  end
  return true, ...
end

local sandbox = {}

-- Gives true and the results of `task`, or else its thread and its error. A thread keeps its stack after any error, even
-- for lack of memory.
function sandbox.call(task, ...)
  local thread = create(task)
  return finish(thread, resume(thread, ...))
end

function sandbox.load(text)
  local chunk, flaw = load(text, "=model", "t", env)
  if not chunk then
    error(flaw, 0)
  end
  local model = chunk()
  freeze(env)
  freeze(model)
  return model
end

-- The line of the model at which `thread` has stopped, and whether the model has raised the error by itself.
function sandbox.locate(thread)
  local top, is_raised = getinfo(thread, 0, "f"), false
  for level = 0, 50 do
    local frame = getinfo(thread, level, "Sl")
    if frame and frame.source == "=model" then
      return frame.currentline, is_raised
    end
    is_raised = level == 0 and top and (top.func == error or top.func == assert)
  end
end

return sandbox
