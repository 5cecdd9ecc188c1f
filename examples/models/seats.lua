-- Each seat is free, or is booked by one passenger.
return {
  initial = false,

  key = function(f, input)
    return input.seat
  end,

  step = function(holder, f, input)
    if f == "book" then
      return holder or input.name, not holder
    elseif f == "cancel" then
      return holder ~= input.name and holder, holder == input.name
    elseif f == "holder" then
      return holder, holder or nil
    end
  end,

  reads = { "holder" },

  unchanged = function(f, input, result)
    return not result
  end,

  resume = function(f, input, result)
    if f == "holder" then
      return result or false
    elseif result then
      return f == "book" and input.name
    end
  end,
}
