-- GETs that must each get 200 with a user. Argument: a file with a bound token and its proof on each line.
dofile("user.lua")

local requests, turn = {}, 0

function init(args)
  for line in io.lines(args[1]) do
    local token, proof = line:match("(%S+) (%S+)")
    table.insert(requests, wrk.format("GET", nil, { Host = wrk.headers.Host, Authorization = "DPoP " .. token, DPoP = proof }))
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end
