-- A rate limiter: a bucket that gains a token at each tick. A model has no clock, so each request carries its tick.
--
--   take {"tokens":2, "now":17}   gives {"granted":true, "left":3, "at":17}, where `at` is the latest tick so far

local CAPACITY = 5

return {
  initial = { left = CAPACITY, at = 0 },

  step = function(bucket, f, input)
    assert(f == "take", "the only operation is take")
    local at = math.max(bucket.at, input.now)
    local left = math.min(CAPACITY, bucket.left + at - bucket.at)
    local granted = input.tokens <= left
    if granted then
      left = left - input.tokens
    end
    return { left = left, at = at }, { granted = granted, left = left, at = at }
  end,

  resume = function(f, input, result)
    return { left = result.left, at = result.at }
  end,
}
