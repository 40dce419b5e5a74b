-- Shared by the scripts: counts wrong responses, and prints the result as one line of JSON.
faults = 0
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function done(summary, latency)
  local errors = summary.errors
  local wrong = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do wrong = wrong + thread:get("faults") end
  print(string.format('{"requests":%d,"rate":%f,"p99":%f,"faults":%d}',
    summary.requests, summary.requests / summary.duration * 1e6, latency:percentile(99) / 1000, wrong))
end
