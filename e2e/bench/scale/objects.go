package main

import (
	"encoding/base64"
	"fmt"
	"path"
	"strings"
)

// A kind is one way to write a route.
type kind struct {
	name  string
	route func(number int) object
	// What the routes need before them, and the Traefik flags that make it read them.
	parents  []object
	provider []string
}

var ingresses = kind{
	name:     "Ingresses",
	route:    func(number int) object { return ingress(number, "") },
	provider: []string{"--providers.kubernetesingress", "--providers.kubernetesingress.ingressclass=lintel"},
}

var httpRoutes = kind{
	name:    "HTTPRoutes",
	route:   httpRoute,
	parents: append(gateway("lintel", "lintel.dev/controller"), gateway("traefik", "traefik.io/gateway-controller")...),
	// Lintel does not limit its rate of status writes either.
	provider: []string{"--providers.kubernetesgateway", "--providers.kubernetesgateway.qps=-1"},
}

// installation is what the chart would add, and the routes' namespaces.
func installation() []object {
	all := []object{newObject("v1", "Namespace", "", "lintel", "", `"spec": {}`)}
	for number := range namespaces {
		all = append(all, newObject("v1", "Namespace", "", fmt.Sprint("team-", number), "", `"spec": {}`))
	}
	return append(all,
		newObject("v1", "Service", "lintel", "lintel", "", `"spec": {"ports": [{"name": "http", "port": 80}]}`),
		newObject("networking.k8s.io/v1", "IngressClass", "", "lintel", "", `"spec": {"controller": "lintel.dev/controller"}`))
}

// A target is where a route is reached.
type target struct{ host, path string }

func targetOf(number int) target {
	if *oneHost {
		return target{"shop.test", "/" + nameOf(number)}
	}
	return target{nameOf(number) + ".test", "/"}
}

func nameOf(number int) string { return fmt.Sprint("app-", number) }

// A host belongs to one namespace.
func namespaceOf(number int) string {
	if *oneHost {
		return "team-0"
	}
	return fmt.Sprint("team-", number%namespaces)
}

const namespaces = 100

// backend is a Service and its EndpointSlice, with one ready pod. The Service is headless, since the API server takes
// minutes to give out thousands of addresses.
func backend(number int) []object {
	namespace, name := namespaceOf(number), nameOf(number)
	service := fmt.Sprintf(`"spec": {"clusterIP": "None", "selector": {"app": %q}, "ports": [{"name": "http", "port": 80, "targetPort": %d}]}`, name, backendPort)
	slice := fmt.Sprintf(`"addressType": "IPv4", "ports": [{"name": "http", "port": %d}], "endpoints": [{"addresses": [%q], `+
		`"conditions": {"ready": true, "serving": true, "terminating": false}, "nodeName": "node", "targetRef": {"kind": "Pod", `+
		`"namespace": %q, "name": "%s-5d78c9869d-x7k2p", "uid": "%036d"}}]`, backendPort, backendIP, namespace, name, number)
	return []object{
		newObject("v1", "Service", namespace, name, "", service),
		newObject("discovery.k8s.io/v1", "EndpointSlice", namespace, name, fmt.Sprintf(`, "labels": {"kubernetes.io/service-name": %q}`, name), slice),
	}
}

// The class is an annotation because that is the only form that two controllers can both take for their own.
func ingress(number int, moreAnnotations string) object {
	annotations := `, "annotations": {"kubernetes.io/ingress.class": "lintel"` + moreAnnotations + `}`
	spec := fmt.Sprintf(`"spec": {"rules": [%s]}`, rule(targetOf(number), nameOf(number)))
	return newObject("networking.k8s.io/v1", "Ingress", namespaceOf(number), nameOf(number), annotations, spec)
}

func rule(to target, service string) string {
	return fmt.Sprintf(`{"host": %q, "http": {"paths": [{"path": %q, "pathType": "Prefix", `+
		`"backend": {"service": {"name": %q, "port": {"number": 80}}}}]}}`, to.host, to.path, service)
}

func httpRoute(number int) object {
	to := targetOf(number)
	spec := fmt.Sprintf(`"spec": {"parentRefs": [{"namespace": "lintel", "name": "lintel"}, {"namespace": "lintel", "name": "traefik"}], `+
		`"hostnames": [%q], "rules": [{"matches": [{"path": {"value": %q}}], "backendRefs": [{"name": %q, "port": 80}]}]}`,
		to.host, to.path, nameOf(number))
	return newObject(gatewayAPI, "HTTPRoute", namespaceOf(number), nameOf(number), "", spec)
}

func gateway(class, controller string) []object {
	spec := fmt.Sprintf(`"spec": {"gatewayClassName": %q, "listeners": [{"name": "http", "port": 80, "protocol": "HTTP", `+
		`"allowedRoutes": {"namespaces": {"from": "All"}}}]}`, class)
	return []object{
		newObject(gatewayAPI, "GatewayClass", "", class, "", fmt.Sprintf(`"spec": {"controllerName": %q}`, controller)),
		newObject(gatewayAPI, "Gateway", "lintel", class, `, "annotations": {"lintel.dev/service-type": "Shared"}`, spec),
	}
}

const gatewayAPI = "gateway.networking.k8s.io/v1"

func secret(namespace, name, secretType string, data map[string][]byte) object {
	var entries []string
	for key, value := range data {
		entries = append(entries, fmt.Sprintf(`%q: "%s"`, key, base64.StdEncoding.EncodeToString(value)))
	}
	return newObject("v1", "Secret", namespace, name, "", fmt.Sprintf(`"type": %q, "data": {%s}`, secretType, strings.Join(entries, ", ")))
}

func newObject(apiVersion, kind, namespace, name, moreMetadata, fields string) object {
	root, scope, plural := "/apis", "", strings.ToLower(kind)+"s"
	if apiVersion == "v1" {
		root = "/api"
	}
	if namespace != "" {
		scope = "namespaces/" + namespace
	}
	if strings.HasSuffix(kind, "s") {
		plural = strings.ToLower(kind) + "es"
	}
	return object{path.Join(root, apiVersion, scope, plural), name, fmt.Sprintf(
		`{"apiVersion": %q, "kind": %q, "metadata": {"namespace": %q, "name": %q%s}, %s}`, apiVersion, kind, namespace, name, moreMetadata, fields)}
}
