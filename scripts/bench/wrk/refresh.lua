-- Follows chains of refresh tokens: each answer supplies the token of a later request. Argument: a file with the
-- first token of each chain, and one to spare for the request that wrk builds but does not send.
dofile("report.lua")

local unused = {}
local form = { ["Content-Type"] = "application/x-www-form-urlencoded" }

function init(args)
  for line in io.lines(args[1]) do table.insert(unused, line) end
end

function request()
  local token = table.remove(unused) or ""
  return wrk.format("POST", nil, form, "grant_type=refresh_token&client_id=bench&refresh_token=" .. token)
end

function response(status, _, body)
  local token = body:match('"refresh_token":"([^"]+)"')
  if status == 200 and token and body:find('"access_token":"eyJ', 1, true) then
    table.insert(unused, token)
  else
    faults = faults + 1
  end
end
