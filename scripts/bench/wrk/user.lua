-- GETs that carry the lines of a file in turn, each of which must get 200 with a user. Arguments: the file, and the
-- request header.
dofile("get.lua")

function response(status, _, body)
  if status ~= 200 or not body:find('"user":"user-', 1, true) then faults = faults + 1 end
end
