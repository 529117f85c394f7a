module lintel.dev/e2e/bench

go 1.26
