-- Leases with fencing tokens. A model has no clock, so each request carries the time that the service is to judge it by.
--
--   acquire {"lease":"db", "client":"a", "now":10, "ttl":30}   gives a token above every earlier one, or false
--   renew   {"lease":"db", "client":"a", "now":25, "ttl":30}   gives the holder's token, or false
--   release {"lease":"db", "client":"a", "now":40}             gives whether the client held it

local function held(input, token)
  return { holder = input.client, expires = input.now + input.ttl, token = token }
end

return {
  initial = { token = 0 },

  key = function(f, input)
    return input.lease
  end,

  step = function(lease, f, input)
    local holder = lease.holder and input.now < lease.expires and lease.holder
    if f == "acquire" and not holder then
      return held(input, lease.token + 1), lease.token + 1
    elseif f == "renew" and holder == input.client then
      return held(input, lease.token), lease.token
    elseif f == "release" and holder == input.client then
      return { token = lease.token }, true
    elseif f == "acquire" or f == "renew" or f == "release" then
      return lease, false
    end
  end,

  unchanged = function(f, input, result)
    return not result
  end,

  resume = function(f, input, token)
    if token and f ~= "release" then
      return held(input, token)
    end
  end,
}
