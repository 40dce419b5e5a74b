-- GETs that carry the lines of a file in turn. Arguments: the file, the request header, the number of lines to
-- skip, and "renewed" if each response must have a ReToken. Otherwise none may.
dofile("report.lua")

local requests, turn, renewed = {}, 0, false

function init(args)
  for line in io.lines(args[1]) do
    table.insert(requests, wrk.format("GET", nil, { [args[2]] = line }))
  end
  turn = tonumber(args[3] or 0)
  renewed = args[4] == "renewed"
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, headers)
  if status ~= 200 or (headers["ReToken"] ~= nil) ~= renewed then faults = faults + 1 end
end
