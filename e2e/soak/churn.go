package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"embed"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"text/template"
	"time"
)

//go:embed *.yaml
var files embed.FS
var templates = template.Must(template.ParseFS(files, "*.yaml"))

// A world is Lintel with its objects: one Site that stays, and generations that come and go.
type world struct {
	*lintel
	authority *x509.Certificate
	key       *ecdsa.PrivateKey
	// Oldest first. The first few have no objects any more, but their backends may still be finishing requests.
	generations []*generation
	count       int
	// Those that are served, and will be for several seconds more.
	inUse atomic.Pointer[[]*generation]
}

// A generation is one file of objects. None of its names or addresses was used before.
type generation struct {
	Name           string
	Tenants        []tenant
	Backend        *backend
	HTTP, TCP, UDP int
}

type tenant struct{ Name, Cert, Key string }

const (
	tenantsEach = 3
	// Ages, in generations, at which one stops getting new requests, loses its objects, and loses its backend.
	retired, removed, closed = 5, 10, 15
)

func newWorld(dir string) *world {
	w := &world{lintel: newLintel(dir), key: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
	root := &x509.Certificate{IsCA: true, BasicConstraintsValid: true, NotAfter: time.Now().AddDate(1, 0, 0)}
	root.Subject.CommonName = "soak"
	w.authority = must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, root, root, w.key.Public(), w.key))))
	w.trust.RootCAs.AddCert(w.authority)
	check(os.Mkdir(w.path("objects"), 0o700))
	w.write("steady", "steady.yaml", w.lintel)
	return w
}

// step adds a generation and removes an old one, rolls the steady Site's endpoints, and waits until that is served.
func (w *world) step() error {
	w.count++
	next := &generation{Name: fmt.Sprint("g", w.count), Backend: newBackend(), HTTP: freePort(), TCP: freePort(), UDP: freePort()}
	for index := range tenantsEach {
		next.Tenants = append(next.Tenants, w.newTenant(fmt.Sprint(next.Name, "-", index)))
	}
	w.generations = append(w.generations, next)
	w.write(next.Name, "generation.yaml", next)
	w.write("endpoints", "endpoints.yaml", w.newest(2))
	if len(w.generations) > removed {
		check(os.Remove(w.path("objects/" + w.newest(removed + 1)[0].Name + ".yaml")))
	}
	if len(w.generations) > closed {
		w.generations[0].Backend.close()
		w.generations = w.generations[1:]
	}
	err := eventually(func() (err error) {
		for _, tenant := range next.Tenants {
			for _, kind := range hostKinds {
				err = errors.Join(err, w.handshake(tenant.Name+kind))
			}
		}
		return errors.Join(err, relayUDP(next.UDP))
	})
	inUse := w.newest(retired)
	w.inUse.Store(&inUse)
	return err
}

// What follows a tenant's name in each of its hosts.
var hostKinds = []string{".automatic.test", ".secret.test", ".ingress.test"}

func (w *world) newest(count int) []*generation {
	return w.generations[max(0, len(w.generations)-count):]
}

func (w *world) newTenant(name string) tenant {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	leaf := &x509.Certificate{DNSNames: []string{name + ".secret.test"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: w.authority.NotAfter}
	text := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return tenant{
		Name: name,
		Cert: text("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, leaf, w.authority, key.Public(), w.key))),
		Key:  text("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))),
	}
}

// write replaces a file of objects in one step.
func (w *world) write(name, template string, data any) {
	var text bytes.Buffer
	check(templates.ExecuteTemplate(&text, template, data))
	check(os.WriteFile(w.path("draft"), text.Bytes(), 0o600))
	check(os.Rename(w.path("draft"), w.path("objects/"+name+".yaml")))
}

func eventually(probe func() error) error {
	for deadline := time.Now().Add(patience); ; {
		time.Sleep(300 * time.Millisecond)
		if err := probe(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}
