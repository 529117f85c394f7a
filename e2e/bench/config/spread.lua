-- For wrk: asks for each of a server's hosts and paths in turn.
local requests, last = {}, 0

function init(arguments)
  local hosts, paths = tonumber(arguments[1]), tonumber(arguments[2])
  for index = 0, math.max(hosts, paths, 1) - 1 do
    local host = hosts > 0 and ("site-%d.test"):format(index % hosts) or "localhost"
    table.insert(requests, wrk.format("GET", ("/s%d/small"):format(index % math.max(paths, 1)), { Host = host }))
  end
end

function request()
  last = last % #requests + 1
  return requests[last]
end

function done(summary)
  local errors = 0
  for _, count in pairs(summary.errors) do
    errors = errors + count
  end
  print(("%d answers, %d bytes, %d errors"):format(summary.requests, summary.bytes, errors))
end
