-- GETs with a random line of a file whose lines are equally long. The chance of the nth is in proportion to 1/n, as
-- in Zipf's law. Arguments: the file, the request header, and a seed.
dofile("report.lua")

local file, header, width, count

function init(args)
  file, header = io.open(args[1]), args[2]
  file:setvbuf("no")
  width = #file:read("*l") + 1
  count = file:seek("end") / width
  math.randomseed(tonumber(args[3]))
end

function request()
  file:seek("set", (math.floor((count + 1) ^ math.random()) - 1) * width)
  return wrk.format("GET", nil, { [header] = file:read(width - 1) })
end

function response(status, headers)
  if status ~= 200 or headers["ReToken"] then faults = faults + 1 end
end
