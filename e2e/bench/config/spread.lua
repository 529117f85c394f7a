-- For wrk: asks for so many hosts and paths, each in turn.
local requests, last = {}, 0

function init(arguments)
  local hosts, paths = tonumber(arguments[1]), tonumber(arguments[2])
  for index = 0, math.max(hosts, paths) - 1 do
    local host = ("site-%d.test"):format(index % hosts)
    table.insert(requests, wrk.format("GET", ("/s%d/small"):format(index % paths), { Host = host }))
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
