-- GETs that must all get one status. Arguments: that status, and perhaps a file whose first line is the Authorization header.
dofile("report.lua")

local expected

function init(args)
  expected = tonumber(args[1])
  if args[2] then wrk.headers["Authorization"] = io.lines(args[2])() end
end

function response(status)
  if status ~= expected then faults = faults + 1 end
end
