module lintel.dev/e2e/soak

go 1.26
